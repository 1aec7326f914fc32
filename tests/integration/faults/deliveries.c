/* Fails each allocation between one client's request and the messages that it causes for another.
 * Unless the request is refused, the listener gets every message or is disconnected. In place of
 * invalidations it may get a null one. */
#include <stdlib.h>
#include <string.h>

#include "tests/integration/faults/failures.h"
#include "tests/integration/faults/replies.h"

/* Requests are in the notation of notation.h. */
struct delivery {
    const char *given;   /* by the listener, without failures, with "; " between requests */
    const char *trigger; /* by another client */
    const char *part;    /* of each message */
    size_t messages;
    bool
        can_be_missed; /* some failure must disconnect the listener, or replace its invalidations */
    const char *read;  /* or NULL; by the listener before the trigger, with failures */
    const char *wait;  /* or NULL; a request that blocks the listener, without failures */
};

#define TRACKING "HELLO 3; CLIENT TRACKING ON"
#define MANY_KEYS "MSET [40 k# v]; " /* their messages need a second block in the queue */
#define INVALIDATE ">2\r\n$10\r\ninvalidate\r\n"
#define INVALIDATE_ALL INVALIDATE "_\r\n"
#define INVALIDATE_K INVALIDATE "*1\r\n$1\r\nk\r\n"

static const struct delivery deliveries[] = {
    {"SUBSCRIBE c", "PUBLISH c hello", "message\r\n$1\r\nc\r\n$5\r\nhello\r\n", .messages = 1},
    {"SUBSCRIBE c", "PUBLISH c @100000", "message\r\n$1\r\nc\r\n$100000\r\n", .messages = 1},
    {"HELLO 3; SSUBSCRIBE c", "SPUBLISH c hello", ">3\r\n$8\r\nsmessage\r\n", .messages = 1},
    {"SUBSCRIBE c; PSUBSCRIBE c*", "PUBLISH c hello", "\r\nc\r\n$5\r\nhello\r\n", 2,
     .can_be_missed = true},
    {"PSUBSCRIBE __keyspace?0__:k", "SET k @200", "$3\r\nset\r\n", 1, .can_be_missed = true},
    {MANY_KEYS "PSUBSCRIBE __keyevent?0__:del", "DEL [40 k#]", "del\r\n$5\r\nk00", 40,
     .can_be_missed = true},
    {"MONITOR", "ECHO hello", "\"ECHO\" \"hello\"\r\n", 1, .can_be_missed = true},

    {TRACKING "; GET k", "SET k @200", INVALIDATE_K, 1, .can_be_missed = true},
    {TRACKING "; GET k", "FLUSHALL", INVALIDATE_ALL, .messages = 1},
    {"SET k v; " TRACKING, "DEL k", INVALIDATE_K, 1, .can_be_missed = true, .read = "GET k"},
    {MANY_KEYS TRACKING " BCAST PREFIX k", "DEL [40 k#]", "\r\n$5\r\nk00", 40,
     .can_be_missed = true},

    {"PING", "RPUSH k hello", "$5\r\nhello\r\n", 1, .wait = "BLPOP k 0"},
    {"PING", "ZADD k 1 hello", "$5\r\nhello\r\n", 1, .wait = "BZPOPMIN k 0"},
};

enum result { DELIVERED, REPLACED, REFUSED, DISCONNECTED, SENDER_DISCONNECTED, RESULTS };

struct attempt {
    const struct delivery *delivery;
    struct wire *listener, *sender;
    size_t bytes; /* of the messages received */
};

static enum result run_request(struct wire *wire, const char *request)
{
    send_encoded(wire, request, 0);

    struct reply reply = read_reply(wire, RESP);

    if (!reply.is_refusal && *reply.text.data == '-')
        fail_test("%s: %s", request, reply.text.data);
    free(reply.text.data);
    return reply.is_refusal ? REFUSED : reply.has_hung_up ? DISCONNECTED : DELIVERED;
}

static void set_up(struct faulty_server *target, struct attempt *attempt)
{
    struct parts given;

    attempt->sender = wire_connect(target->server);
    attempt->listener = wire_connect(target->server);
    assert_int_equal(run_request(attempt->sender, "PING"), DELIVERED);
    split(&given, attempt->delivery->given, "; ");
    for (size_t i = 0; i < given.count; i++)
        assert_int_equal(run_request(attempt->listener, given.parts[i]), DELIVERED);
    if (attempt->delivery->wait) {
        send_encoded(attempt->listener, attempt->delivery->wait, 0);
        wait_until(info_number(target->inspector, "blocked_clients") == 1);
        /* The waiter is counted before its turn ends, which can allocate. */
        assert_int_equal(run_request(attempt->sender, "PING"), DELIVERED);
    }
}

/* read_reply() fails the test if the listener gets neither a message nor a hang-up. */
static enum result deliver(struct attempt *attempt)
{
    const struct delivery *delivery = attempt->delivery;
    enum result result =
        delivery->read ? run_request(attempt->listener, delivery->read) : DELIVERED;

    if (result != DELIVERED)
        return result;
    result = run_request(attempt->sender, delivery->trigger);
    /* A request that cannot be buffered does not run, so the listener must get nothing. */
    if (result == DISCONNECTED)
        return SENDER_DISCONNECTED;
    for (size_t i = 0; i < delivery->messages && result == DELIVERED;) {
        struct reply message = read_reply(attempt->listener, RESP);

        if (message.has_hung_up) {
            result = DISCONNECTED;
        } else if (!strcmp(message.text.data, INVALIDATE_ALL) &&
                   strcmp(delivery->part, INVALIDATE_ALL) != 0) {
            result = REPLACED;
        } else {
            /* BCAST lists as many keys as are queued, so only its keys are counted. */
            const char *keys =
                strstr(delivery->given, "BCAST") ? strstr(message.text.data, "\r\n$5") : NULL;

            assert_contains(message.text.data, delivery->part);
            i += keys ? (size_t)count_occurrences(keys, delivery->part) : 1;
            attempt->bytes += keys ? strlen(keys) - strlen("\r\n") : message.text.size;
        }
        free(message.text.data);
    }
    return result;
}

static long long count_disconnections(struct faulty_server *target)
{
    return info_number(target->inspector, "evicted_subscribers") +
           info_number(target->inspector, "evicted_clients");
}

static enum result try_once(struct faulty_server *target, struct attempt *attempt,
                            struct failure *failure)
{
    long long disconnections = count_disconnections(target);

    set_up(target, attempt);
    failure_arm(failure);

    enum result result = deliver(attempt);

    failure_disarm(failure);
    close_and_wait(attempt->listener);
    close_and_wait(attempt->sender);
    assert_int_equal(count_disconnections(target) - disconnections,
                     result == DISCONNECTED || result == SENDER_DISCONNECTED);
    if (!failure->has_fired)
        assert_int_equal(result, DELIVERED);
    return result;
}

static void try_each_failure(struct faulty_server *target, const struct delivery *delivery)
{
    struct attempt reference = {.delivery = delivery};
    long results[RESULTS] = {0}, fired = failures_fired();

    printf("given \"%s\", when \"%s\": ", delivery->given, delivery->trigger);
    fflush(stdout);
    try_once(target, &reference, &(struct failure){0});

    long blocks = faulty_server_reset(target);

    FOR_EACH_FAILURE (failure) {
        struct attempt attempt = {.delivery = delivery};
        enum result result = try_once(target, &attempt, &failure);

        if (result == DELIVERED)
            assert_int_equal(attempt.bytes, reference.bytes);
        results[result]++;
        assert_int_equal(faulty_server_reset(target), blocks);
    }
    printf("%ld delivered, %ld refused, %ld disconnected\n", results[DELIVERED],
           results[REFUSED] + results[SENDER_DISCONNECTED], results[DISCONNECTED]);
    assert_true(failures_fired() > fired);
    if (delivery->can_be_missed)
        assert_true(results[strstr(delivery->given, TRACKING) ? REPLACED : DISCONNECTED] > 0);
}

TEST(a_listener_gets_its_messages_or_is_disconnected)
{
    struct faulty_server target = faulty_server_start("--notify-keyspace-events KEA");

    target.has_trackers = true;
    for (size_t i = 0; i < COUNT_OF(deliveries); i++)
        try_each_failure(&target, &deliveries[i]);
}
