import java.net.InetSocketAddress;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import net.spy.memcached.CASResponse;
import net.spy.memcached.ConnectionFactoryBuilder;
import net.spy.memcached.ConnectionFactoryBuilder.Protocol;
import net.spy.memcached.MemcachedClient;
import net.spy.memcached.auth.AuthDescriptor;
import net.spy.memcached.auth.PlainCallbackHandler;

class Spymemcached {
    public static void main(String[] arguments) throws Exception {
        var server = new InetSocketAddress("127.0.0.1", Integer.parseInt(System.getenv("PORT")));
        var password = System.getenv("PASSWORD");
        // Only the binary protocol has SASL.
        var protocols =
            password.isEmpty() ? List.of(Protocol.TEXT, Protocol.BINARY) : List.of(Protocol.BINARY);
        for (var protocol : protocols) {
            var factory = new ConnectionFactoryBuilder().setProtocol(protocol).setOpTimeout(10_000);
            if (!password.isEmpty()) {
                factory.setAuthDescriptor(new AuthDescriptor(
                    new String[] {"PLAIN"}, new PlainCallbackHandler("app", password)));
            }
            var client = new MemcachedClient(factory.build(), List.of(server));
            try {
                check(client, server);
            } finally {
                client.shutdown();
            }
        }

        // Debian's build calls itself a snapshot.
        var query = new ProcessBuilder(
            "dpkg-query", "-W", "-f", "${source:Upstream-Version}", "libspymemcached-java").start();
        System.out.println("spymemcached " + new String(query.getInputStream().readAllBytes()));
    }

    static void check(MemcachedClient client, InetSocketAddress server) throws Exception {
        // An item's flags hold its Java type, and whether it is compressed.
        var values = Map.<String, Object>of(
            "a", "text", "number", 7L, "list", List.of(1, 2), "page", "<p>".repeat(20_000));
        for (var entry : values.entrySet()) {
            same(true, client.set(entry.getKey(), 100, entry.getValue()).get());
        }
        same(values, client.getBulk("a", "number", "absent", "list", "page"));

        same(false, client.add("a", 0, "other").get());
        same(false, client.replace("absent", 0, "other").get());
        same(true, client.append("a", ">").get());
        same(true, client.prepend("a", "<").get());
        var read = client.gets("a");
        same("<text>", read.getValue());
        same(CASResponse.OK, client.cas("a", read.getCas(), "new"));
        same(CASResponse.EXISTS, client.cas("a", read.getCas(), "newer"));
        same(CASResponse.NOT_FOUND, client.cas("absent", read.getCas(), "new"));

        same(5L, client.incr("n", 1, 5));
        same(14L, client.incr("n", 9));
        same(0L, client.decr("n", 20));
        same(-1L, client.incr("absent", 1));

        same("5", client.getStats().get(server).get("curr_items"));
        same(true, client.touch("a", 200).get());
        same(true, client.delete("a").get());
        same(null, client.get("a"));
        same(true, client.flush().get());
        same(null, client.get("list"));
    }

    static void same(Object expected, Object actual) {
        if (!Objects.equals(expected, actual)) {
            throw new AssertionError("expected " + expected + ", got " + actual);
        }
    }
}
