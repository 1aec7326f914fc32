require "active_support"
require "active_support/cache"
require "active_support/core_ext/numeric/time"

# By default the store hides every failure.
cache = ActiveSupport::Cache.lookup_store(
  :redis_cache_store, url: URL, namespace: "app", timeout: 20,
  error_handler: ->(exception:, **) { raise exception }
)

same({ born: 1815 }, cache.fetch("ada", expires_in: 100) { { born: 1815 } })
same({ born: 1815 }, cache.fetch("ada") { "computed again" })
same false, cache.write("ada", "other", unless_exist: true)

cache.write_multi({ "page/1" => "one", "page/2" => "two" })
same({ "page/1" => "one", "page/2" => "two" }, cache.read_multi("page/1", "page/2", "page/3"))
cache.delete_matched("page/*")
same [false, true], [cache.exist?("page/1"), cache.exist?("ada")]

same [5, 4], [cache.increment("hits", 5, expires_in: 100), cache.decrement("hits")]
same true, cache.redis.ttl("app:hits").between?(1, 100)

cache.clear
same nil, cache.read("ada")

puts "ActiveSupport #{ActiveSupport.version}"
