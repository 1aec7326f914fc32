/* What the samples and the status page do over minutes and hours, which a real server would take
 * too long to show. */
#include <math.h>

#include "server/config/options.h"
#include "server/metrics/page/status_page.h"
#include "tests/unit/support/unit.h"

struct period {
    unsigned samples, weight;
};

static struct period run_period(struct request_sampler *sampler, unsigned requests)
{
    uint64_t random = random_bits();
    struct period period = {0};

    for (unsigned i = 0; i < requests; i++) {
        if (sampler_is_due(sampler)) {
            period.samples++;
            period.weight += sampler_take(sampler, &random);
        }
    }
    sampler_end_period(sampler, 1, &random);
    return period;
}

TEST(a_sampler_thins_out_a_flood_and_recovers_after_it)
{
    struct request_sampler sampler = {0};

    run_period(&sampler, 2000000);

    struct period flood = run_period(&sampler, 2000000);

    assert_in_range(flood.samples, 256, 1024);
    assert_in_range(flood.weight, 1800000, 2200000);
    run_period(&sampler, 50);
    assert_int_equal(run_period(&sampler, 50).samples, 50);
}

TEST(a_key_that_is_no_longer_requested_fades)
{
    struct samples *samples = samples_open(1, 1);
    struct sampled_key key = {.key = {"key", 3, 77}};
    struct sampled_request request = {.keys = &key, .key_count = 1, .key_weight = 10};

    for (int second = 0; second < 600; second++) {
        samples_decay(samples, 1000);
        samples_add(samples, 0, &request);
    }
    assert_in_range(lroundf(samples_key_requests(samples, 0, 77)), 590, 620);
    for (int second = 0; second < 600; second++)
        samples_decay(samples, 1000);
    assert_true(samples_key_requests(samples, 0, 77) == 0);
    samples_close(samples);
}

TEST(the_page_keeps_the_last_hour_through_a_reset_and_shows_the_savings)
{
    static struct server server;
    static struct history history;
    static char text[32 * KIB];
    struct output page = output_fixed(text, sizeof text - 1);
    struct store_stats stats = {.entry_bytes = MIB,
                                .compression = {.plain_bytes = 4 * MIB, .stored_bytes = MIB}};
    struct config config;

    config_init(&config);
    config.maxmemory = 64 * MIB;
    config.threads = config.shards = 1;
    assert_true(server_open(&server, &config, &(struct machine){0}, &(struct error_text){0}));

    for (int second = 1; second <= 2 * HISTORY_SECONDS; second++) {
        if (second == 3 * HISTORY_SECONDS / 2 + 1)
            server_reset_counters(&server);
        server.clock.origin += 1000000000;
        counter_add(&server.workers->counters.total_commands_processed, 800);
        history_update(&history, &server, &stats);
    }
    assert_in_range(history.points[history.count - 1].uptime - history.points[0].uptime,
                    HISTORY_SECONDS - HISTORY_STEP_SECONDS, HISTORY_SECONDS);
    for (size_t i = 0; i < history.count; i++) {
        assert_in_range(lroundf(history.points[i].values[SERIES_REQUESTS]), 1, 880);
        assert_true(isnan(history.points[i].values[SERIES_HIT_RATIO]));
    }

    status_page_write(&(struct metrics_context){.out = &page,
                                                .server = &server,
                                                .config = &config,
                                                .store = &stats,
                                                .now = clock_now(&server.clock)},
                      &history, NULL);
    assert_false(page.failed);
    assert_non_null(strstr(text, ">1 h ago<"));
    assert_non_null(
        strstr(text, "saves <b>3 MiB</b>: without it, these keys and values would take 4 MiB"));
    server_close(&server);
}
