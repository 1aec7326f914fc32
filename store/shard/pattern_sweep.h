/* Pending patterns: keys that were flushed by a pattern, and are still in the index.
 *
 * A pattern is swept through each shard's table in hash order, as garbage collection. An entry is
 * flushed if it matches a pattern whose sweep has yet to pass its position. So that later writes
 * are kept, looking up a matching key first sweeps the small range of positions around it, out of
 * turn, and marks that range as done. Every write starts with a lookup.
 *
 *                 cursor
 *     |-- swept --|.....##.........##......|      ## swept out of turn
 *     0                                  2^32
 *
 * The cursor and the marks are positions, not slots, so segments may split and merge meanwhile. The
 * patterns of a table share their cursor, which wraps around: one pass over the entries serves them
 * all, and each ends a lap after it began.
 *
 * A table with patterns is left out of the shard's `plain_tables`, so a lookup tests for them with
 * the test for a missing table. The shard_ functions need the shard's mutex. */
#pragma once

#include "store/flush_match.h"
#include "store/shard/shard.h"
#include "store/shard/work.h"

/* One block of the heap, which holds a pattern and the state of its sweep in every shard. */
struct pattern;

struct pattern_layout {
    unsigned shards;
    unsigned range_bits; /* the top bits of a position that number its range */
    size_t compiled_at, text_at, bytes;
};

/* How to free a pattern, which any thread may have to do in the middle of an operation. */
struct pattern_owner {
    void (*free)(struct store *store, void *block);
    struct store *store;
};

struct sweep_result {
    size_t dropped, work;
};

struct pattern_layout pattern_layout(const struct store_pattern *source, unsigned shards,
                                     uint64_t keys);
/* `block` is freed when every shard has been given the pattern and is done with it. */
struct pattern *pattern_init(void *block, const struct pattern_layout *layout,
                             const struct store_pattern *source, struct pattern_owner owner);
bool pattern_has_text(const struct pattern *pattern, const char *text, size_t len);
bool pattern_equals(const struct pattern *pattern, const struct pattern *other);
bool pattern_matches(const struct pattern *pattern, const struct store_key *key);

/* True if the table, which may be NULL, would stay within STORE_MAX_PATTERNS with this pattern and
 * so many others. */
bool table_takes_pattern(const struct table *table, const struct store_pattern *source,
                         size_t others);
/* Flushes the matching keys of the shard with this number. */
void shard_add_pattern(struct shard *shard, unsigned db, struct pattern *pattern, unsigned number);
/* Ends the sweeps of a database whose table is being flushed or destroyed. */
void shard_forget_patterns(struct shard *shard, unsigned db);

/* The slow path of a lookup. Returns the database's table, or NULL if it has none. The key is then
 * either missing from it or not flushed, and may be written. Only flushed entries are dropped. */
const struct table *shard_prepare_lookup(struct shard *shard, unsigned db,
                                         const struct store_key *key, struct op_context *op);
/* Drops the entry of a live table if it is flushed, and then returns true. */
bool shard_drop_if_flushed(struct shard *shard, const struct entry_location *location,
                           struct op_context *op);

/* Moves the cursor of a database with patterns past a few dozen entries, or fewer if their keys are
 * long. Drops the expired ones too, since the search for those waits until no pattern is left. */
struct sweep_result shard_sweep_patterns_of(struct shard *shard, unsigned db,
                                            struct op_context *op);
/* The same, for each of the databases with patterns in turn. There must be one. */
struct sweep_result shard_sweep_patterns(struct shard *shard, struct op_context *op);
