/* Everything at once, in little memory, for PLRUD_SOAK_SECONDS (3). The seed fixes each actor's
 * dice, but not how the actors interleave. */
#include <unistd.h>

#include "tests/integration/checks/memory_checks.h"
#include "tests/integration/soak/scenes.h"

enum { LIMIT = 32 * MIB };

static const struct role roles[] = {
    {"strings", play_strings, .min_checks = 100},
    {"more strings", play_strings, .min_checks = 100},
    {"own keys", play_own_keys, .min_checks = 20},
    {"large values", play_large_values, .min_checks = 20},
    {"transactions", play_transactions, .min_checks = 20},
    {"scripts", play_scripts, .min_checks = 20},
    {"collections", play_collections, .min_checks = 3000},
    {"more collections", play_collections, .min_checks = 3000},
    {"memcached", play_memcached, .min_checks = 20, .speaks_memcached = true},
    {"slow reader", play_slow_reader, .min_checks = 1, .is_rude = true},
    {"slow reader 2", play_slow_reader, .is_rude = true},
    {"slow reader 3", play_slow_reader, .is_rude = true},
    {"dropper", play_dropper, .is_rude = true},
    {"operator", play_operator, .min_checks = 1},
};

/* Static, because a failed check leaves the test while the actors may still run. */
static struct stage stage;
static struct actor actors[COUNT_OF(roles)];

static bool has_shown_enough(void)
{
    for (struct actor *actor = actors; actor < actors + COUNT_OF(actors); actor++) {
        if (actor->checks < actor->role->min_checks)
            return false;
    }
    return true;
}

/* A busy machine gets longer, rather than a weaker test. */
static void perform(void)
{
    const char *seconds = getenv("PLRUD_SOAK_SECONDS");
    int64_t end = monotonic_ms() + 1000 * (seconds ? strtoll(seconds, NULL, 10) : 3);
    int64_t last_chance = end + (int64_t)4 * SEND_TIMEOUT_SECONDS * 1000;
    struct random random = random_seeded();

    values_init();
    for (size_t i = 0; i < COUNT_OF(roles); i++) {
        actors[i].role = &roles[i];
        actors[i].stage = &stage;
        actors[i].random.state = random_next(&random);
        actor_start(&actors[i]);
    }
    while (!stage.is_over && monotonic_ms() < (has_shown_enough() ? end : last_chance))
        usleep(20000);
    stage.is_over = true;
    for (struct actor *actor = actors; actor < actors + COUNT_OF(actors); actor++)
        actor_join(actor);
}

static void report(void)
{
    printf("%-18s%10s%10s%10s%10s%10s\n", "", "scenes", "checked", "missed", "refused", "hung up");
    for (struct actor *actor = actors; actor < actors + COUNT_OF(actors); actor++) {
        printf("%-18s%10ld%10ld%10ld%10ld%10ld %s\n", actor->role->name, actor->scenes,
               (long)actor->checks, actor->misses, actor->refusals, actor->hang_ups, actor->fault);
    }
}

static void assert_served(const struct actor *actor)
{
    long failures = actor->misses + actor->refusals + actor->hang_ups;

    if (actor->checks < actor->role->min_checks)
        fail_test("%s: too little was checked", actor->role->name);
    if (!actor->role->is_rude && actor->role->play != play_operator && actor->checks < failures / 9)
        fail_test("%s: less than a tenth of the reads found a value", actor->role->name);
}

static void assert_nothing_is_left(struct client *client, long long heap_at_start)
{
    expect(client, "FLUSHALL", "+OK");
    wait_until(info_number(client, "connected_clients") == 1);
    expect(client, "SCRIPT FLUSH", "+OK");
    expect(client, "FLUSHALL", "+OK"); /* of what the last to leave still had on its way */
    wait_until(info_number(client, "mem_clients_normal") == 0);
    wait_until(info_number(client, "mem_entries") == 0);
    wait_until(info_number(client, "mem_heap") <= heap_at_start + 512 * KIB);
    printf("mem_heap went from %lld to %lld\n", heap_at_start, info_number(client, "mem_heap"));

    expect(client, "DBSIZE", ":0");
    long long evicted = info_number(client, "evicted_keys");
    long long expired = info_number(client, "expired_keys");
    long long deleted = info_number(client, "deleted_keys");

    printf("%lld keys were evicted, %lld expired, %lld deleted\n", evicted, expired, deleted);
    assert_int_equal(info_number(client, "created_keys"), evicted + expired + deleted);
}

TEST(no_wrong_value_deadlock_or_leak_within_the_bound)
{
    stage.memcached_port = server_spare_port();
    struct server *server =
        server_start("--threads 4 --maxmemory %d --memcached-port %d --busy-reply-threshold 600000",
                     LIMIT, stage.memcached_port);
    struct client *client = client_connect(server);
    long hang_ups = 0;

    /* The first script sets memory aside for good. */
    assert_reply(ask(client, "EVAL %s 0", "return 1"), ":1");
    expect(client, "SCRIPT FLUSH", "+OK");
    long long heap_at_start = info_number(client, "mem_heap");

    stage.port = server->port;
    perform();
    report();
    for (struct actor *actor = actors; actor < actors + COUNT_OF(actors); actor++) {
        if (*actor->fault)
            fail_test("%s: %s\n%s", actor->role->name, actor->fault, server_log(server));
    }
    for (struct actor *actor = actors; actor < actors + COUNT_OF(actors); actor++) {
        assert_served(actor);
        hang_ups += actor->hang_ups;
    }
    assert_nothing_is_left(client, heap_at_start);
    assert_in_range(hang_ups, 0, info_number(client, "evicted_clients"));
    assert_peak_within(server, LIMIT);
    if (!server_is_sanitized())
        printf("VmHWM was %lld of %d\n", process_status_field(&server->process, "VmHWM"), LIMIT);
}
