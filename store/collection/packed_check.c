#include "store/collection/packed_check.h"

#include "store/collection.h"
#include "store/collection/packed_directory.h"

struct key_check {
    const struct collection *hash;
    size_t unique; /* how many of the first keys repeat no earlier one */
};

static bool count_if_unique(void *context, const struct element *element)
{
    struct key_check *check = context;
    struct packed_position first;

    packed_find(check->hash, element->key, &first, &(struct element){0});
    if (first.rank != check->unique)
        return false;
    check->unique++;
    return true;
}

static bool has_unique_keys(const struct collection *hash)
{
    struct key_check check = {.hash = hash};

    packed_each(hash, 0, hash->count, count_if_unique, &check);
    return check.unique == hash->count;
}

bool packed_hash_is_valid(struct collection *hash, struct store_session *session, char *value,
                          size_t len)
{
    collection_start(hash, session, NULL, STORE_HASH, COLLECTION_UNLIMITED);
    hash->packed = (struct packed_copy){.data = value, .size = len, .has_payload = true};

    bool has_slack = read_header(hash);

    if (payload_offset(hash) > len)
        return false;

    size_t payload = packed_sum_lengths(hash);
    size_t size = payload_offset(hash) + payload;
    size_t bytes = payload + hash->count * element_bytes(hash->kind, &(struct element){0});

    hash->packed.size = size; /* without the slack */
    return (has_slack ? size <= len : size == len) && packed_may_hold(hash->count, bytes) &&
           has_unique_keys(hash);
}
