/* Chooses maxmemory, threads and shards where they are "auto". */
#include <stdio.h>

#include "server/config/machine.h"
#include "server/config/options.h"
#include "store/util/macros.h"

#define AS_CONFIGURED "as configured"
#define MIN_PER_THREAD (4 * MIB)
/* A shard that holds values of every size wastes about a megabyte in partly filled pages. */
#define MIN_PER_SHARD (8 * MIB)
#define AMPLE_PER_SHARD (128 * MIB)
#define MIN_SHARDS_PER_THREAD 4
#define MAX_SHARDS_PER_THREAD 16

static bool choose_maxmemory(struct config *config, const struct machine *machine,
                             struct default_reasons *reasons, struct error_text *err)
{
    const struct option *option = option_find(slice_of("maxmemory"));
    char size[MAX_SIZE_TEXT];
    size_t bytes = machine->ram / 4;

    if (config->maxmemory != AUTO)
        return true;
    snprintf(reasons->maxmemory, sizeof reasons->maxmemory, "a quarter of RAM");
    if (machine->memory_limit) {
        bytes = machine->memory_limit / 4 * 3;
        snprintf(reasons->maxmemory, sizeof reasons->maxmemory, "75%% of the cgroup's limit of %s",
                 format_size(size, machine->memory_limit));
    }
    config->maxmemory = MIN((int64_t)(bytes / MIB * MIB), option->max);
    if (config->maxmemory < option->min)
        return fail(err, "%s is less than the least maxmemory, %s", reasons->maxmemory,
                    format_size(size, (size_t)option->min));
    return true;
}

static const char *choose_threads(struct config *config, const struct machine *machine)
{
    int64_t max =
        MIN(config->maxmemory / (int64_t)MIN_PER_THREAD, option_find(slice_of("threads"))->max);

    if (config->threads != AUTO)
        return AS_CONFIGURED;
    config->threads = machine->cpu_quota ? machine->cpu_quota : machine->cpus;
    if (config->threads > max) {
        config->threads = max;
        return "limited by maxmemory";
    }
    return machine->cpu_quota ? "the cgroup's CPU quota" : "one for each usable CPU";
}

static const char *choose_shards(struct config *config)
{
    if (config->shards != AUTO)
        return AS_CONFIGURED;

    /* More shards mean less contention for locks, but each has partly filled pages of its own. */
    int64_t few =
        MIN(config->threads * MIN_SHARDS_PER_THREAD, config->maxmemory / (int64_t)MIN_PER_SHARD);
    int64_t many =
        MIN(config->threads * MAX_SHARDS_PER_THREAD, config->maxmemory / (int64_t)AMPLE_PER_SHARD);

    config->shards = config->threads == 1 ? 1 : MAX(few, many);
    config->shards = MIN(config->shards, STORE_MAX_SHARDS);
    return "to suit the threads and maxmemory";
}

bool defaults_choose(struct config *config, const struct machine *machine,
                     struct default_reasons *reasons, struct error_text *err)
{
    *reasons = (struct default_reasons){.maxmemory = AS_CONFIGURED};
    if (!choose_maxmemory(config, machine, reasons, err))
        return false;
    reasons->threads = choose_threads(config, machine);
    reasons->shards = choose_shards(config);
    return true;
}
