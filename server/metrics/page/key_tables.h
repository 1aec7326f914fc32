/* The status page's tables of prefixes, hot keys and big keys. */
#pragma once

#include "protocol/output.h"
#include "server/samples/samples.h"

/* The tables are copied while the shards are locked, and written afterwards: writing allocates. */
struct key_tables {
    struct prefixes prefixes;
    struct hot_list hot;
    struct big_list big;
    double scanned; /* the share of the keys that `prefixes` and `big` come from */
};

/* Needs every shard locked. Starts a scan if the last one is stale, but does not wait for it. */
void key_tables_gather(struct key_tables *tables, struct samples *samples,
                       struct store_session *session, msec_t now);
void key_tables_write(struct output *out, const struct key_tables *tables);
