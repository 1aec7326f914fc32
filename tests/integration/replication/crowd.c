#include "tests/integration/replication/crowd.h"

#include <errno.h>

#include "tests/integration/checks/memory_checks.h"

enum { WRITERS = 1000, FOLLOWED_EVERY = 8, MAX_VALUE = 3000, MAX_REQUEST = MAX_VALUE + 256 };

struct member {
    struct wire *wire; /* or NULL */
    int port;          /* or 0 for the crowd's home */
};

static struct group {
    struct member writer, tracker, popper, subscriber;
} groups[WRITERS];

static struct crowd crowd;
static int group_count;

static bool is_followed(int number)
{
    return number % FOLLOWED_EVERY == 0;
}

/* Returns the value as a bulk string, which is valid until the next call. */
static const char *value_of(int number, int version)
{
    static char bulk[MAX_VALUE + 32];
    int size = (number + version) % 50 ? 100 : MAX_VALUE;

    sprintf(bulk, "$%d\r\n%0*d%0*d\r\n", size, size / 2, number, size / 2, version);
    return version ? bulk : "$-1\r\n";
}

static void move(struct member *member, int port)
{
    wire_close(member->wire);
    *member = (struct member){.port = port};
}

PRINTF_LIKE(2, 3) static void say(struct member *member, const char *format, ...)
{
    char request[MAX_REQUEST];
    va_list args;

    if (!member->wire)
        member->wire =
            wire_connect(&(struct server){.port = member->port ? member->port : crowd.home});
    va_start(args, format);
    wire_try_send(member->wire, request, vsnprintf(request, sizeof request, format, args));
    va_end(args);
}

/* Returns the last of `count` replies, or NULL if the member has been redirected, told to try again
 * or disconnected. */
static const char *hear(struct member *member, int count)
{
    const char *reply = NULL;
    int port = -1;

    while (count--) {
        int next = getc(member->wire->input);

        if (next == EOF) {
            if (!feof(member->wire->input) && errno == EAGAIN)
                fail_test("a client has got no answer in round %d", crowd.version);
            crowd.disconnections++;
            move(member, 0);
            return NULL;
        }
        ungetc(next, member->wire->input);
        reply = wire_reply(member->wire).data;
        if (*reply != '-' || port >= 0)
            continue;
        if (!strncmp(reply, "-MOVED", 6))
            port = (int)strtol(strrchr(reply, ':') + 1, NULL, 10);
        else if (!strncmp(reply, "-TRYAGAIN", 9) || strstr(reply, "READONLY"))
            port = member->port;
        else
            fail_test("a client has been refused: %s", reply);
    }
    if (port < 0)
        return reply;
    crowd.redirections++;
    move(member, port);
    return NULL;
}

static void send_write(int number)
{
    struct member *writer = &groups[number].writer;
    char key[16], rest[128] = "";
    int len = sprintf(key, "{%d}v", number);

    if (is_followed(number))
        sprintf(rest, "RPUSH {%d}q %d\r\nPUBLISH c%d %d\r\nEXEC\r\n", number, crowd.version, number,
                crowd.version);
    say(writer, "%s*4\r\n$3\r\nSET\r\n$%d\r\n%s\r\n%s$3\r\nGET\r\n%s%s", *rest ? "MULTI\r\n" : "",
        len, key, value_of(number, crowd.version), rest, crowd.waits ? "WAIT 1 0\r\n" : "");
}

static void check_write(int number)
{
    struct group *group = &groups[number];
    int64_t since = monotonic_ms();
    long long disconnections = crowd.disconnections;
    const char *reply;

    while (!(reply = hear(&group->writer, is_followed(number) ? 5 : 1))) {
        assert_true(monotonic_ms() - since < TEST_TIMEOUT_SECONDS * 1000);
        send_write(number);
    }

    bool may_repeat = crowd.disconnections > disconnections;

    if (!strstr(reply, value_of(number, crowd.version - 1)) &&
        !(may_repeat && strstr(reply, value_of(number, crowd.version))))
        fail_test("writer %d got %s in round %d", number, printable(reply, strlen(reply)),
                  crowd.version);
    if (crowd.waits)
        wire_expect(group->writer.wire, ":1\r\n");
}

/* A tracking client that is still connected must be told of the write. */
static void check_tracker(struct member *tracker, int number)
{
    const char *reply = tracker->wire ? hear(tracker, 1) : NULL;

    if (reply)
        assert_contains(reply, "invalidate");
    do {
        if (!tracker->wire) {
            say(tracker, "HELLO 3\r\nCLIENT TRACKING ON\r\n");
            assert_non_null(hear(tracker, 2));
        }
        say(tracker, "GET {%d}v\r\n", number);
        while ((reply = hear(tracker, 1)) && *reply == '>')
            continue;
    } while (!reply);
    assert_string_equal(reply, value_of(number, crowd.version));
}

static void pop(int number)
{
    say(&groups[number].popper, "BLPOP {%d}q 0\r\n", number);
}

/* Reads elements or messages up to this round's, which must come next unless `may_lag` is set.
 * Returns false if the member has to ask again. */
static bool hear_version(struct member *member, bool may_lag, int number)
{
    for (const char *reply; (reply = hear(member, 1));) {
        long version = strtol(strchr(strrchr(reply, '$'), '\n'), NULL, 10);

        if (member == &groups[number].popper)
            pop(number);
        if (version == crowd.version)
            return true;
        assert_true(may_lag && version < crowd.version);
    }
    return false;
}

/* An element may be lost with a connection, but not with a redirection. */
static void check_followers(int number)
{
    struct group *group = &groups[number];
    long long disconnections = crowd.disconnections;

    check_tracker(&group->tracker, number);
    while (!hear_version(&group->popper, disconnections, number)) {
        pop(number);
        if (crowd.disconnections > disconnections)
            break;
    }
    if (!group->subscriber.wire || !hear_version(&group->subscriber, disconnections, number)) {
        say(&group->subscriber, "SUBSCRIBE c%d\r\n", number);
        assert_non_null(hear(&group->subscriber, 1));
    }
}

struct crowd *crowd_start(void)
{
    group_count = connections_possible(2 * WRITERS) / 2;
    memset(groups, 0, sizeof groups);
    crowd = (struct crowd){0};
    return &crowd;
}

void crowd_add_slow_clients(const struct server *server)
{
    struct wire *reader = wire_connect(server);

    wire_say(wire_connect(server), "PSUBSCRIBE *\r\n");
    for (int i = 0; i < 100; i++)
        wire_say(reader, "EVAL \"return ('x'):rep(200000)\" 0\r\n");
}

void crowd_send(void)
{
    for (int number = 0; !crowd.version && number < group_count; number += FOLLOWED_EVERY)
        pop(number);
    crowd.version++;
    for (int number = 0; number < group_count; number++)
        send_write(number);
}

void crowd_check(void)
{
    for (int number = 0; number < group_count; number++)
        check_write(number);
    for (int number = 0; number < group_count; number += FOLLOWED_EVERY)
        check_followers(number);
}

void crowd_compare(struct client *client)
{
    for (int number = 0; number < group_count; number++)
        enqueue(client, "GET {%d}v", number);
    for (int number = 0; number < group_count; number++) {
        const char *value = strchr(value_of(number, crowd.version), '\n') + 1;

        assert_bulk(next_reply(client), value, strlen(value) - 2);
    }
}
