/* SLOWLOG and INFO commandstats. */
#include <string.h>

#include "tests/integration/support/harness.h"

static const redisReply *latest_command(struct client *client)
{
    const redisReply *entries = ask(client, "SLOWLOG GET 1");

    assert_int_equal(entries->elements, 1);
    assert_int_equal(entries->element[0]->elements, 6);
    return entries->element[0]->element[3];
}

TEST(slow_commands_are_kept_newest_first)
{
    struct client *client =
        client_connect(server_start("--slowlog-log-slower-than 0 --slowlog-max-len 3"));

    for (int i = 0; i < 5; i++)
        ask(client, "SET key %d", i);
    assert_reply(latest_command(client), "[SET, key, 4]");
    expect(client, "SLOWLOG LEN", ":3");
    expect(client, "CONFIG SET slowlog-log-slower-than -1", "+OK");
    expect(client, "SLOWLOG RESET", "+OK");
    expect(client, "SLOWLOG GET -1", "[]");
    expect(client, "SLOWLOG GET -2", "-ERR count should be greater than or equal to -1");
}

TEST(long_commands_are_cut_and_secrets_left_out)
{
    static char value[1000];
    struct client *client = client_connect(server_start("--slowlog-log-slower-than 0"));

    memset(value, 'v', sizeof(value));
    ask(client, "SET key %b", value, sizeof(value));
    assert_contains(latest_command(client)->element[2]->str, "v... (872 more bytes)");
    ask(client, "DEL 1 2 3 4 5 6 7 8 9 0 1 2 3 4 5 6 7 8 9 0 1 2 3 4 5 6 7 8 9 0 1 2 3 4");
    assert_reply(latest_command(client)->element[31], "... (4 more arguments)");
    expect(client, "CONFIG SET requirepass secret", "+OK");
    assert_reply(latest_command(client), "[CONFIG, SET, (redacted), (redacted)]");
    expect(client, "AUTH secret", "+OK");
    assert_reply(latest_command(client), "[AUTH, (redacted)]");
}

TEST(each_command_is_counted_across_workers)
{
    struct server *server = server_start("--threads 2");
    struct client *client = client_connect(server), *other = client_connect(server);

    fill_keys(client, "key", 0, 300, 10);
    fill_keys(other, "key", 0, 200, 10);
    assert_error(ask(client, "SET key"), "wrong number");
    assert_error(ask(other, "SET key value EX soon"), "not an integer");
    ask(client, "CLIENT ID");

    const char *stats = ask(client, "INFO commandstats")->str;

    assert_contains(stats, "cmdstat_set:calls=501,");
    assert_contains(stats, "rejected_calls=1,failed_calls=1\r\n");
    assert_contains(stats, "cmdstat_client|id:calls=1,");
    assert_null(strstr(ask(client, "INFO")->str, "cmdstat_"));
    expect(client, "CONFIG RESETSTAT", "+OK");
    assert_null(strstr(ask(client, "INFO all")->str, "cmdstat_set"));
}
