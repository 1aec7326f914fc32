#include "tests/fuzz/support/digest.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "store/collection.h"
#include "store/store.h"
#include "tests/fuzz/support/fuzz.h"

static char bytes[16 * MIB];

struct walk {
    struct store_session *session;
    const struct collection *collection;
    enum store_type type;
    uint64_t count, last_order, sum;
};

static uint64_t digest_bytes(const struct walk *walk, struct paged_slice text, uint64_t seed)
{
    if (text.len)
        collection_read(walk->collection, text, 0, text.len, bytes);
    return XXH64(bytes, text.len, seed);
}

static bool add_element(void *context, const struct element *element)
{
    struct walk *walk = context;
    uint64_t digest = walk->type == STORE_LIST || walk->type == STORE_ZSET ? walk->count : 0;
    struct element found;

    if (walk->type == STORE_ZSET) {
        INVARIANT(element->order >= walk->last_order);
        digest += walk->last_order = element->order;
    }
    if (walk->type == STORE_LIST || walk->type == STORE_HASH)
        digest = digest_bytes(walk, element->value, digest);
    if (walk->type != STORE_LIST) {
        digest = digest_bytes(walk, element->key, digest);
        INVARIANT(
            collection_find(walk->collection, paged_slice_of(bytes, element->key.len), &found));
    }
    walk->sum += digest;
    walk->count++;
    return true;
}

uint64_t digest_key(struct store_session *session, const struct store_key *key)
{
    struct store_item item;
    struct collection collection;

    if (!store_peek(session, key, &item))
        return DIGEST_MISSING;

    uint64_t attrs[] = {key->hash, item.attrs.deadline, item.attrs.type, item.attrs.flags};
    uint64_t seed = XXH64(attrs, sizeof attrs, 0);

    if (item.attrs.type == STORE_STRING) {
        INVARIANT(item.size <= sizeof bytes);
        store_read(session, &item, 0, item.size, bytes);
        return XXH64(bytes, item.size, seed);
    }

    struct walk walk = {.collection = &collection, .type = item.attrs.type};
    bool is_open =
        collection_open(&collection, session, key, walk.type, COLLECTION_UNLIMITED) == STORE_OK;

    if (is_open) {
        collection_each(&collection, 0, collection_count(&collection), add_element, &walk);
        INVARIANT(walk.count && walk.count == collection_count(&collection));
    }
    collection_close(&collection);
    return is_open ? XXH64(&walk.sum, sizeof walk.sum, seed) : DIGEST_UNKNOWN;
}

static bool add_key(void *context, const struct store_item *item)
{
    static char name[STORE_MAX_KEY];
    struct walk *walk = context;

    store_read_key(walk->session, item, name);

    struct store_key key = store_key(walk->session, name, store_key_len(walk->session, item));

    walk->sum += digest_key(walk->session, &key);
    return true;
}

uint64_t digest_store(struct store_session *session)
{
    uint64_t digest = 0;

    for (unsigned db = 0; db < STORE_DATABASES; db++) {
        struct walk walk = {.session = session};

        store_select(session, db);
        store_scan(session, 0, SIZE_MAX, add_key, &walk);
        digest += walk.sum * (2 * db + 1);
    }
    return digest;
}
