#include <stdio.h>

#include "server/config/option.h"
#include "store/bits.h"
#include "store/invariant.h"

#define FIELD(field, its_kind) .offset = offsetof(struct config, field), .kind = &(its_kind)

const struct option options[] = {
    {"port", FIELD(port, kind_integer), .initial = "6379", .least = 1, .most = UINT16_MAX,
     .help = "TCP port for Redis clients."},
    {"bind", FIELD(bind, kind_text), .initial = "127.0.0.1 -::1",
     .help = "Addresses to listen on. One that starts with '-' may be missing."},
    {"maxclients", FIELD(maxclients, kind_integer), .initial = "10000", .least = 1, .most = 1 << 24,
     .live = true, .help = "Connections at one time."},

    {"maxmemory", FIELD(maxmemory, kind_bytes), .initial = "auto", .least = 16 * MIB,
     .most = 4096 * GIB, .live = true,
     .help = "Resident memory of the whole process. auto: 75% of the cgroup's limit, or else a "
             "quarter of RAM."},
    {"maxmemory-policy", FIELD(policy, kind_policy), .initial = "plrum", .live = true,
     .help = "Which keys make way for new ones."},
    {"maxmemory-clients", FIELD(maxmemory_clients, kind_share), .initial = "25%",
     .least = 128 * KIB, .most = 4096 * GIB, .live = true,
     .help = "How much of maxmemory clients' buffers may borrow, together."},
    {"max-value-size", FIELD(max_value_size, kind_bytes), .initial = "auto", .least = KIB,
     .most = STORE_MAX_VALUE, .live = true, .effective = config_max_value,
     .help = "The largest value. auto: an eighth of maxmemory, at most 512mb."},
    {"huge-pages", FIELD(huge_pages, kind_switch), .initial = "yes", .live = true,
     .help = "Put memory that is fully in use on huge pages, for speed."},

    {"threads", FIELD(threads, kind_integer), .initial = "auto", .least = 1, .most = 256,
     .help = "Worker threads. auto: one for each usable CPU."},
    {"shards", FIELD(shards, kind_integer), .initial = "auto", .least = 1, .most = STORE_MAX_SHARDS,
     .help = "Parts of the store, each with its own lock. auto: by threads and maxmemory."},
    {"io-uring", FIELD(io_uring, kind_switch), .initial = "yes",
     .help = "Batch system calls through io_uring, where the kernel allows it."},

    /* Tools and clients ask for these. */
    {"databases", .initial = "16"},
    {"save", .initial = ""},
    {"appendonly", .initial = "no"},
    {0},
};

const struct option *option_find(struct slice name)
{
    for (const struct option *option = options; option->name; option++) {
        if (slice_is(name, option->name))
            return option;
    }
    return NULL;
}

bool option_set(const struct option *option, struct config *config, struct slice value,
                struct cause *cause)
{
    if (option->kind)
        return option->kind->parse(option, value, (char *)config + option->offset, cause);
    return slice_is(value, option->initial) ||
           fail(cause, "plrud supports only '%s'", option->initial);
}

void option_get(const struct option *option, const struct config *config,
                char text[static CONFIG_TEXT_MAX])
{
    if (option->effective)
        snprintf(text, CONFIG_TEXT_MAX, "%zu", option->effective(config));
    else if (option->kind)
        option->kind->format((const char *)config + option->offset, text);
    else
        snprintf(text, CONFIG_TEXT_MAX, "%s", option->initial);
}

void config_init(struct config *config)
{
    struct cause cause;

    *config = (struct config){0};
    for (const struct option *option = options; option->name; option++)
        INVARIANT(option_set(option, config, slice_of(option->initial), &cause));
}
