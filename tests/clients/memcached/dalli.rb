require "dalli"

options = { namespace: "app", socket_timeout: 20 }
options.update(username: "app", password: PASSWORD) unless PASSWORD.empty?
options.update(ssl_context: OpenSSL::SSL::SSLContext.new.tap(&:set_params)) if TLS
cache = Dalli::Client.new("127.0.0.1:#{PORT}", options)

same({ born: 1815 }, cache.fetch("ada", 100) { { born: 1815 } })
same({ born: 1815 }, cache.fetch("ada") { "computed again" })
same false, cache.add("ada", "other")

# Inside this block, writes are quiet.
cache.multi do
  cache.set("a", "one")
  cache.set("b", [2])
end
same ["one", [2]], [cache.get("a"), cache.get("b")]
# Over TLS, this version's get_multi calls a method that its own socket class lacks.
same({ "a" => "one", "b" => [2] }, cache.get_multi("a", "absent", "b")) unless TLS

cache.cas("b") { |list| list + [3] }
value, token = cache.get_cas("b")
same [2, 3], value
cache.set("b", "changed")
same false, cache.set_cas("b", "late", token)

same [5, 7, 0], [cache.incr("n", 1, 100, 5), cache.incr("n", 2), cache.decr("n", 20)]
same ["one", true, nil], [cache.gat("a", 100), cache.touch("a", 100), cache.touch("absent", 100)]
same [true, nil], [cache.delete("a"), cache.get("a")]
same true, Integer(cache.stats.values.first["get_hits"]).positive?

cache.flush
same nil, cache.get("ada")

puts "Dalli #{Dalli::VERSION}"
