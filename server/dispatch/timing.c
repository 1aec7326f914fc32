#include "server/dispatch/timing.h"

#include "server/dispatch/request_sampling.h"

#define MIN_COARSE_BATCH 4
#define MIN_COARSE_THRESHOLD_USEC 10000 /* the longest tick of any kernel */

void timing_begin_batch(struct call *call, size_t requests)
{
    int64_t threshold = call_config(call)->slowlog_usec;
    bool coarse =
        requests >= MIN_COARSE_BATCH && (threshold < 0 || threshold >= MIN_COARSE_THRESHOLD_USEC);

    call_context(call)->coarse_at = coarse ? clock_read_nsec(CLOCK_MONOTONIC_COARSE) : 0;
    sampling_begin_batch(call);
}

OUT_OF_LINE static void log_slow(struct call *call, int64_t usec)
{
    const char *name = call_client(call)->labels[LABEL_NAME];
    char address[MAX_ADDRESS_TEXT];
    struct slow_command slow = {
        .unix_seconds = call_time_to_unix(call, call->now) / 1000,
        .usec = usec,
        .argv = call->argv,
        .argc = call->argc,
        .shown = call->argc,
        .address = socket_address(call_client(call)->fd, REMOTE_END, address),
        .name = name ? name : "",
    };

    if (call->command->flags & HAS_SECRETS)
        slow.shown = strchr(call->command->name, '|') ? 2 : 1;
    slowlog_add(&call_server(call)->slowlog, &slow, config_slowlog_len(call_config(call)));
}

static int64_t run_with_coarse_clock(struct call *call)
{
    struct call_context *context = call_context(call);
    int64_t start = context->coarse_at;

    call->command->run(call);
    context->coarse_at = clock_read_nsec(CLOCK_MONOTONIC_COARSE);
    return context->coarse_at - start;
}

static int64_t run_with_precise_clock(struct call *call)
{
    struct call_context *context = call_context(call);
    int64_t start = clock_read_nsec(CLOCK_MONOTONIC);

    call->command->run(call);
    if (context->coarse_at)
        context->coarse_at = clock_read_nsec(CLOCK_MONOTONIC_COARSE);
    return clock_read_nsec(CLOCK_MONOTONIC) - start;
}

OUT_OF_LINE static int64_t run_sampled(struct call *call, unsigned id)
{
    struct sampling before = sampling_begin(call);
    int64_t nsec = run_with_precise_clock(call);

    sampling_end(call, &before, id, nsec);
    return nsec;
}

static int64_t run_unsampled(struct call *call, unsigned id)
{
    bool is_coarse = call_context(call)->coarse_at && call->command->flags & FAST;
    int64_t nsec = is_coarse ? run_with_coarse_clock(call) : run_with_precise_clock(call);

    if (UNLIKELY(nsec > ALWAYS_SAMPLED_NSEC))
        sampling_add_slow(call, id, nsec);
    return nsec;
}

void timing_run(struct call *call, unsigned id)
{
    struct call_context *context = call_context(call);
    _Atomic uint64_t *stats = context->command_stats->of[id];

    call->has_failed = false;

    int64_t nsec =
        UNLIKELY(sampling_is_due(call, id)) ? run_sampled(call, id) : run_unsampled(call, id);

    context->busy_nsec += nsec;

    /* Do not count a command whose output failed: it will be run again, or refused. */
    if (UNLIKELY(call->out->failed))
        return;
    nsec += context->client->listing.nsec;
    counter_add(&context->counters->total_commands_processed, 1);
    counter_add(&stats[STAT_CALLS], 1);
    counter_add(&stats[STAT_NSEC], (uint64_t)nsec);
    counter_add(&stats[STAT_FAILED], call->has_failed);
    if (UNLIKELY((uint64_t)nsec / 1000 >= (uint64_t)call_config(call)->slowlog_usec))
        log_slow(call, nsec / 1000);
}
