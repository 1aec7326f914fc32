package main

import (
	"fmt"
	"os"
	"os/exec"
	"reflect"
	"strings"
	"time"

	"github.com/gomodule/redigo/redis"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func same(expected, actual any) {
	if !reflect.DeepEqual(expected, actual) {
		panic(fmt.Sprintf("expected %#v, got %#v", expected, actual))
	}
}

func dial() (redis.Conn, error) {
	return redis.DialURL(os.Getenv("URL"), redis.DialReadTimeout(10*time.Second))
}

func checkCaching(conn redis.Conn) {
	same("OK", must(conn.Do("SET", "a", "één", "EX", 100)))
	same([]string{"één", ""}, must(redis.Strings(conn.Do("MGET", "a", "absent"))))

	same(nil, conn.Send("MULTI"))
	same(nil, conn.Send("INCR", "n"))
	same(nil, conn.Send("INCR", "n"))
	same([]int{1, 2}, must(redis.Ints(conn.Do("EXEC"))))

	script := redis.NewScript(1, `return redis.call("INCRBY", KEYS[1], ARGV[1])`)
	same(10, must(redis.Int(script.Do(conn, "n", 8))))
}

func checkPubSub(conn redis.Conn) {
	pool := redis.Pool{Dial: dial, MaxIdle: 1}
	defer pool.Close()
	subscriber := redis.PubSubConn{Conn: pool.Get()}
	id := must(subscriber.Conn.Do("CLIENT", "ID"))

	same(nil, subscriber.Subscribe("news"))
	same(redis.Subscription{Kind: "subscribe", Channel: "news", Count: 1}, subscriber.Receive())
	same(1, must(redis.Int(conn.Do("PUBLISH", "news", "hello"))))
	same(redis.Message{Channel: "news", Data: []byte("hello")}, subscriber.Receive())
	same(nil, subscriber.Ping("alive"))
	same(redis.Pong{Data: "alive"}, subscriber.Receive())

	const events = "__keyevent@0__:*"
	same("OK", must(conn.Do("CONFIG", "SET", "notify-keyspace-events", "Ex")))
	same(nil, subscriber.PSubscribe(events))
	same(redis.Subscription{Kind: "psubscribe", Channel: events, Count: 2}, subscriber.Receive())
	same("OK", must(conn.Do("SET", "offer", "tea", "PX", 10)))
	same(redis.Message{Pattern: events, Channel: "__keyevent@0__:expired", Data: []byte("offer")},
		subscriber.Receive())

	// The pool unsubscribes a connection that comes back, and hands it out again.
	same(nil, subscriber.Close())
	reused := pool.Get()
	defer reused.Close()
	same(id, must(reused.Do("CLIENT", "ID")))
	same(0, must(redis.Int(reused.Do("PUBLISH", "news", "unheard"))))
}

func checkBlockingPop(conn redis.Conn) {
	waiter := must(dial())
	defer waiter.Close()
	same(nil, must(waiter.Do("BLPOP", "permits", 0.01)))

	same(nil, waiter.Send("BLPOP", "permits", 0))
	same(nil, waiter.Flush())
	for !strings.Contains(must(redis.String(conn.Do("INFO", "clients"))), "blocked_clients:1\r") {
		time.Sleep(5 * time.Millisecond)
	}
	same(1, must(redis.Int(conn.Do("RPUSH", "permits", "first"))))
	same([]string{"permits", "first"}, must(redis.Strings(waiter.Receive())))
}

func main() {
	conn := must(dial())
	defer conn.Close()
	checkCaching(conn)
	checkPubSub(conn)
	checkBlockingPop(conn)

	// The library does not know its own version.
	version := must(exec.Command("dpkg-query", "-W", "-f", "${source:Upstream-Version}",
		"golang-github-gomodule-redigo-dev").Output())
	fmt.Printf("Redigo %s\n", version)
}
