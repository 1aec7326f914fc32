/* memcached's requests are sampled as Redis's are. */
#include <stdlib.h>

#include "tests/integration/support/harness.h"

TEST(memcached_requests_count_in_topkeys)
{
    struct server listener = {.port = server_spare_port()};
    struct client *client = client_connect(server_start("--memcached-port %d", listener.port));
    struct wire *wire = wire_connect(&listener);

    wire_say(wire, "set item:1 0 0 1\r\nx\r\n");
    wire_expect(wire, "STORED\r\n");
    for (int i = 0; i < 50; i++) {
        wire_say(wire, "get item:1 item:2\r\nmg item:1\r\nmg item:1\r\nmn\r\n");
        wire_expect(wire, "VALUE item:1 0 1\r\nx\r\nEND\r\nHD\r\nHD\r\nMN\r\n");
    }

    const redisReply *keys = ask(client, "TOPKEYS HOT")->element[3];

    assert_int_equal(keys->elements, 2);
    assert_reply(keys->element[0]->element[1], "item:1");
    assert_reply(keys->element[1]->element[1], "item:2");

    const redisReply *row = ask(client, "TOPKEYS PREFIXES")->element[3]->element[0];

    assert_reply(row->element[1], "item:*");
    assert_in_range(strtod(row->element[11]->str, NULL) * 100, 74, 75);
}
