/* The default policy: PLRUm alone. */
#include "store/policy/parts/plrum.h"

POLICY_BLOCKS(struct block)

const struct policy_type policy_plrum = {
    .block_size = sizeof(struct block),
    .inserted = plrum_inserted,
    .written = plrum_written,
    .hit = plrum_hit,
    .unlocked_hit = plrum_unlocked_hit,
    .leaving = plrum_leaving,
    .removed = plrum_removed,
    .moved = plrum_moved,
    .victim = plrum_victim,
    .peek_victim = plrum_peek_victim,
};
