#include "store/collection/value_log.h"

#include "store/collection/tree.h"
#include "store/util/invariant.h"

/* Shorter fragments are easier to fit into other leaves, but each costs a search when it is read.
 */
#define MAX_FRAGMENT (4 * KIB)
#define MIN_FRAGMENT 32      /* a leaf with less room than this is full */
#define FRAGMENT_OVERHEAD 12 /* its order, its length and its offset in the leaf */

static const struct record_format fragment_format = {sizeof(uint64_t), .has_value = true};

static struct tree log_of(const struct collection *collection)
{
    struct tree log = tree_of(collection, &collection->trees.log, &fragment_format);

    log.is_dense = true;
    return log;
}

size_t value_log_footprint(size_t len)
{
    return len + len / 128 + FRAGMENT_OVERHEAD;
}

/* Reads the fragment that holds a position. */
static struct element seek_fragment(const struct tree *log, uint64_t position, struct path *path)
{
    struct element fragment;

    tree_seek(log, position + 1, paged_slice_of("", 0), path);
    INVARIANT(tree_read(log, path, &fragment) && fragment.order - fragment.value.len <= position);
    return fragment;
}

size_t value_log_run(const struct pool *pool, const struct paged_slice *value, const char **run)
{
    struct tree log = {
        .root = &(struct tree_root){value->page, .height = value->height},
        .format = &fragment_format,
        .reservation = &(struct reservation){.pool = (struct pool *)pool},
    };
    uint64_t position = value->position + value->skip;
    struct element fragment = seek_fragment(&log, position, &(struct path){0});
    size_t len = fragment.order - position;

    *run = fragment.value.rest + fragment.value.len - len;
    return len;
}

/* Appends the start of `*value`, and advances it past that. */
static bool append_fragment(struct collection *collection, struct paged_slice *value)
{
    struct tree log = log_of(collection);
    struct element fragment = {.value = *value};
    struct path end;

    tree_seek_rank(&log, log.root->count, &end);

    size_t room = tree_room_in_leaf(&log, &end), len = MIN(value->len, MAX_FRAGMENT);

    if (room >= MIN_FRAGMENT + FRAGMENT_OVERHEAD)
        len = MIN(len, room - FRAGMENT_OVERHEAD);
    fragment.value.len = len;
    fragment.order = collection->trees.log_end + len;
    if (!tree_reserve(collection, tree_insert_cost(&log, &end, &fragment), tree_changed_pages(&log),
                      0))
        return false;
    tree_insert(&log, &end, &fragment);
    collection->trees.log_end += len;
    *value = paged_slice_part(*value, len, value->len - len);
    return true;
}

bool value_log_append(struct collection *collection, struct paged_slice *value)
{
    uint64_t start = collection->trees.log_end;

    for (struct paged_slice rest = paged_slice_stored(*value); rest.len;) {
        if (!append_fragment(collection, &rest)) {
            value_log_remove(collection, (struct log_span){start, collection->trees.log_end});
            return false;
        }
    }
    *value = (struct paged_slice){
        .position = start,
        .len = value->len,
        .paged = (uint32_t)(collection->trees.log_end - start),
        .stored_len = value->stored_len,
        .dictionary = value->dictionary,
        .is_logged = true,
        .is_reference = true,
    };
    return true;
}

/* Works a leaf at a time. */
bool value_log_remove(struct collection *collection, struct log_span span)
{
    struct tree log = log_of(collection);

    while (span.start < span.end) {
        struct path path;
        struct element fragment = seek_fragment(&log, span.start, &path);
        struct path last = path;
        size_t count = 1;

        for (; fragment.order < span.end && count < tree_left_in_leaf(&log, &path); count++) {
            tree_advance(&last);
            tree_read(&log, &last, &fragment);
        }
        if (!tree_reserve(collection, 0, tree_changed_pages(&log), 0))
            return false;
        tree_remove(&log, &path, count);
        span.start = fragment.order;
    }
    return true;
}
