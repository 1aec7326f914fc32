require "redis"

redis = Redis.new(url: URL, db: 2, id: "shop")

same "OK", redis.set("a", "one", ex: 100)
same false, redis.set("a", "other", nx: true)
same ["one", nil], redis.mget("a", "absent")
same [1, "1"], redis.pipelined { |batch| batch.incr("n"); batch.get("n") }
same [2, nil], redis.multi { |batch| batch.incr("n"); batch.get("absent") }

redis.watch("n") do
  redis.dup.incr("n")
  same nil, redis.multi { |batch| batch.set("n", 0) }
end

digest = redis.script(:load, 'return redis.call("INCRBY", KEYS[1], ARGV[1])')
same 10, redis.evalsha(digest, keys: ["n"], argv: [7])
same %w[a n], redis.scan_each.sort

puts "redis-rb #{Redis::VERSION}"
