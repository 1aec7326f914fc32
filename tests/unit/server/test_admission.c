/* A seeded simulation of the client budget. Clients claim, wait for and release memory as
 * connections do, in a random order, and some stall permanently. */
#include <stdlib.h>

#include "server/state/budget.h"
#include "tests/unit/support/unit.h"

enum { LIMIT = 16 * MIB, MAX_CLAIMS = 12, WORKERS = 4 };

struct claim {
    enum claim_kind kind;
    size_t bytes;
};

struct client {
    struct account account;
    size_t max_bytes;  /* of a request, and of a reply */
    int requests_left; /* negative for unlimited */
    int steps_to_stall;
    bool is_closed, has_waited;
    struct claim claims[MAX_CLAIMS]; /* of the current request; the last is for its reply */
    size_t claim_count, next_claim;
};

struct simulation {
    struct budget budget;
    struct lease leases[WORKERS];
    struct client *clients;
    size_t count, peak, disconnected;
};

static void ignore_wake(struct account *account)
{
    assert_false(account_is_waiting(account));
}

/* Sizes are roughly log-uniform. A large client's are always above MAX_SMALL_HOLDING. */
static size_t random_size(size_t max_bytes)
{
    size_t min_bytes = max_bytes > MAX_SMALL_HOLDING ? MAX_SMALL_HOLDING + 1 : 1;

    return MAX(random_below(max_bytes) >> random_below(8), min_bytes);
}

/* A request is claimed in parts, as if its size had been underestimated, or queued in parts. */
static void plan_request(struct client *client)
{
    size_t parts = 1 + random_below(MAX_CLAIMS / 2 - 1);
    bool is_transaction = random_below(4) == 0;

    client->claim_count = client->next_claim = 0;
    for (size_t i = 0; i < parts; i++) {
        size_t bytes = random_size(client->max_bytes / (parts + is_transaction));

        client->claims[client->claim_count++] = (struct claim){CLAIM_REQUEST, bytes};
        if (is_transaction)
            client->claims[client->claim_count++] = (struct claim){CLAIM_TRANSACTION, bytes};
    }
    client->claims[client->claim_count++] =
        (struct claim){CLAIM_REPLY, random_size(client->max_bytes)};
}

static size_t held(const struct client *client, enum claim_kind kind)
{
    return client->account.of[kind].bytes - client->account.of[kind].credit;
}

static void release(struct client *client, enum claim_kind kind)
{
    budget_release(&client->account, kind, held(client, kind));
}

static void close_client(struct client *client)
{
    budget_stop_waiting(&client->account);
    budget_end_turn(&client->account, REQUEST_DONE);
    for (enum claim_kind kind = 0; kind < CLAIM_KINDS; kind++)
        release(client, kind);
    client->is_closed = true;
}

static void claim_next(struct client *client)
{
    struct account *account = &client->account;
    struct claim claim = client->claims[client->next_claim];
    enum claim_result result = budget_claim(account, claim.kind, claim.bytes);

    if (result != CLAIM_GRANTED) {
        struct shortage shortage = budget_shortage(account, result, claim.kind, claim.bytes);

        assert_int_equal(result, CLAIM_MUST_WAIT);
        budget_end_turn(account, REQUEST_UNFINISHED);
        budget_wait(account, shortage);
        client->has_waited = true;
        return;
    }
    client->next_claim++;
    if (claim.kind != CLAIM_REQUEST)
        release(client, CLAIM_REQUEST);
    if (claim.kind == CLAIM_REPLY)
        release(client, CLAIM_TRANSACTION);
    budget_end_turn(account, claim.kind == CLAIM_REPLY         ? REQUEST_DONE
                             : claim.kind == CLAIM_TRANSACTION ? REQUEST_QUEUED
                                                               : REQUEST_UNFINISHED);
}

/* Returns false if the client can do nothing now. */
static bool step(struct simulation *simulation, struct client *client)
{
    if (client->is_closed || account_is_waiting(&client->account))
        return false;
    if (!client->steps_to_stall) {
        if (!simulation->budget.needs_memory || !budget_needs_memory_of(&client->account))
            return false;
        simulation->disconnected++;
        close_client(client);
        return true;
    }
    client->steps_to_stall--;
    if (client->next_claim < client->claim_count)
        claim_next(client);
    else if (held(client, CLAIM_REPLY))
        release(client, CLAIM_REPLY);
    else if (client->requests_left--)
        plan_request(client);
    else
        close_client(client);
    return true;
}

static struct simulation *simulation_open(void)
{
    struct simulation *simulation = aligned_alloc(CACHE_LINE, sizeof *simulation);

    *simulation = (struct simulation){.clients = calloc(11000, sizeof(struct client))};
    budget_init(&simulation->budget, ignore_wake);
    budget_set_limit(&simulation->budget, LIMIT, 0);
    return simulation;
}

static struct client *add_clients(struct simulation *simulation, size_t count, size_t max_bytes,
                                  int requests, bool stall)
{
    for (size_t i = 0; i < count; i++)
        simulation->clients[simulation->count++] = (struct client){
            .account.budget = &simulation->budget,
            .account.lease = &simulation->leases[i % WORKERS],
            .max_bytes = max_bytes,
            .requests_left = requests,
            .steps_to_stall = stall ? (int)random_below(MAX_CLAIMS) : -1,
        };
    return &simulation->clients[simulation->count - count];
}

static bool has_work(const struct client *client)
{
    return !client->is_closed && client->steps_to_stall < 0 && client->requests_left >= 0;
}

/* Runs until every healthy client with a finite number of requests has finished. In each pass a
 * random subset of the clients takes a step, so that some are much faster than others. */
static void run(struct simulation *simulation)
{
    for (size_t passes = 0, unfinished = 1; unfinished; passes++) {
        size_t odds = 1 + random_below(3), moved = 0, first = random_below(simulation->count);

        unfinished = 0;
        for (size_t i = 0; i < simulation->count; i++) {
            struct client *client = &simulation->clients[(first + i) % simulation->count];

            moved += random_below(odds) == 0 && step(simulation, client);
            unfinished += has_work(client);
            simulation->peak = MAX(simulation->peak, simulation->budget.used);
        }
        assert_false(unfinished && odds == 1 && !moved); /* a deadlock */
        assert_true(passes < 100000);                    /* starvation */
    }
}

static void simulation_close(struct simulation *simulation)
{
    for (size_t i = 0; i < simulation->count; i++)
        close_client(&simulation->clients[i]);
    assert_int_equal(budget_used(&simulation->budget), 0);
    assert_int_equal(simulation->budget.ahead, 0);
    assert_false(simulation->budget.needs_memory);
    free(simulation->clients);
    free(simulation);
}

TEST(every_healthy_client_finishes_within_the_budget)
{
    for (size_t clients = 10; clients <= 10000; clients *= 10) {
        struct simulation *simulation = simulation_open();

        add_clients(simulation, clients, clients < 10000 ? LIMIT / 4 : 256 * KIB,
                    (int)MAX(2000 / clients, 1), false);
        run(simulation);
        assert_in_range(simulation->peak, LIMIT / 4, LIMIT);
        simulation_close(simulation);
    }
}

TEST(the_largest_requests_finish_by_one_overdraft_at_a_time)
{
    struct simulation *simulation = simulation_open();

    add_clients(simulation, 100, LIMIT / 4 * 3, 30, false);
    run(simulation);
    assert_in_range(simulation->peak, LIMIT, 2 * LIMIT);
    simulation_close(simulation);
}

TEST(stalled_clients_are_disconnected_for_healthy_ones)
{
    for (int round = 0; round < 50; round++) {
        struct simulation *simulation = simulation_open();

        add_clients(simulation, 40, LIMIT / 2, 3, true);
        add_clients(simulation, 200, MAX_SMALL_HOLDING, 3, true);
        add_clients(simulation, 20, LIMIT / 2, 5, false);
        add_clients(simulation, 20, MAX_SMALL_HOLDING, 5, false);
        run(simulation);
        assert_true(simulation->disconnected > 0);
        simulation_close(simulation);
    }
}

TEST(a_stalled_client_stays_while_no_one_needs_its_memory)
{
    struct simulation *simulation = simulation_open();

    add_clients(simulation, 10, 256 * KIB, 3, true);
    add_clients(simulation, 10, 256 * KIB, 50, false);
    run(simulation);
    assert_true(budget_used(&simulation->budget) > 0);
    assert_int_equal(simulation->disconnected, 0);
    simulation_close(simulation);
}

TEST(a_large_request_is_not_starved_by_endless_others)
{
    struct simulation *simulation = simulation_open();

    add_clients(simulation, 300, MIB, -1, false);
    add_clients(simulation, 300, MAX_SMALL_HOLDING, -1, false);
    add_clients(simulation, 3, LIMIT / 4 * 3, 10, false);
    run(simulation);
    simulation_close(simulation);
}

TEST(small_requests_never_wait_for_large_ones)
{
    struct simulation *simulation = simulation_open();
    struct client *large = add_clients(simulation, 300, LIMIT / 2, 3, false);
    struct client *small = add_clients(simulation, 16, MAX_SMALL_HOLDING, -1, false);

    run(simulation);
    assert_true(large->has_waited);
    for (size_t i = 0; i < 16; i++)
        assert_false(small[i].has_waited);
    simulation_close(simulation);
}

TEST(a_claim_that_fits_goes_ahead_and_does_not_delay_the_older_one)
{
    struct simulation *simulation = simulation_open();
    struct client *clients = add_clients(simulation, 3, 0, 0, false);
    struct account *slow = &clients[0].account, *older = &clients[1].account;
    struct account *younger = &clients[2].account;
    size_t passed = 0;

    assert_int_equal(budget_claim(slow, CLAIM_REPLY, LIMIT / 2), CLAIM_GRANTED);
    budget_wait(older, budget_shortage(older, CLAIM_MUST_WAIT, CLAIM_REPLY, LIMIT / 8 * 7));
    while (budget_claim(younger, CLAIM_REPLY, 50 * KIB) == CLAIM_GRANTED)
        passed += 50 * KIB;
    assert_in_range(passed, LIMIT / 5, LIMIT / 4);
    assert_true(account_is_waiting(older));
    release(&clients[0], CLAIM_REPLY);
    assert_false(account_is_waiting(older));
    simulation_close(simulation);
}

/* The test holds the mutex, so a call that took it would never return. */
TEST(a_worker_claims_again_without_the_mutex)
{
    struct simulation *simulation = simulation_open();
    struct account *account = &add_clients(simulation, 1, 0, 0, false)->account;

    for (int round = 0; round < 2; round++) {
        if (round)
            pthread_mutex_lock(&simulation->budget.mutex);
        assert_int_equal(budget_claim(account, CLAIM_TRANSACTION, KIB), CLAIM_GRANTED);
        assert_int_equal(budget_claim(account, CLAIM_REPLY, 100 * KIB), CLAIM_GRANTED);
        budget_charge_shared(account, 100 * KIB);
        budget_release_shared(account, 100 * KIB);
        budget_release(account, CLAIM_TRANSACTION, KIB);
    }
    pthread_mutex_unlock(&simulation->budget.mutex);
    simulation_close(simulation);
}

TEST(an_idle_workers_lease_makes_no_one_wait)
{
    struct simulation *simulation = simulation_open();
    struct client *idle = add_clients(simulation, 2, 0, 0, false), *other = idle + 1;

    assert_int_equal(budget_claim(&idle->account, CLAIM_REPLY, LIMIT / 8), CLAIM_GRANTED);
    release(idle, CLAIM_REPLY);
    assert_int_equal(simulation->budget.used, LIMIT / 8);
    assert_int_equal(budget_used(&simulation->budget), 0);
    assert_int_equal(budget_claim(&other->account, CLAIM_REPLY, LIMIT / 8 * 7), CLAIM_GRANTED);
    assert_int_equal(simulation->budget.used, LIMIT / 8 * 7);
    simulation_close(simulation);
}
