/* A scan of every database, in short slices, for the biggest keys and the sizes of the prefixes.
 * Requests cannot tell these, since they miss the keys that nobody uses. A scan runs only after
 * someone has asked.
 *
 * Keys come in the order of their hashes, and the databases advance together. So the part that has
 * been scanned is a random sample, and a scan that is still running can give estimates.
 *
 * Every function needs all shards locked, and those locks guard the scan. */
#pragma once

#include "server/samples/key_name.h"
#include "server/samples/prefixes.h"

struct store_session;

struct big_key {
    struct key_name name;
    size_t bytes;
    enum store_type type;
};

struct big_list {
    struct big_key keys[MAX_TOP_KEYS]; /* biggest first */
    size_t count;
};

/* All zeros is a scan that has never run. */
struct size_scan {
    _Atomic bool is_running; /* may be read without the locks */
    msec_t started_at, fresh_until;
    unsigned slices;
    uint64_t keys_held; /* by the store, at the last slice */
    struct scan_progress {
        uint64_t cursor, keys;
        bool is_done;
    } dbs[STORE_DATABASES];
    struct prefixes prefixes;
    struct big_list big;
};

/* True if the results were still fresh at the time `at`, and about as many keys are held now. */
bool size_scan_is_fresh(const struct size_scan *scan, struct store_session *session, msec_t at);
/* Starts a scan and runs its first slice, unless one is running or its results are still fresh. */
void size_scan_request(struct size_scan *scan, struct store_session *session, msec_t now);
/* Runs one slice, if the scan is running. */
void size_scan_step(struct size_scan *scan, struct store_session *session, msec_t now);

/* The share of the keys that has been scanned. */
double size_scan_share(const struct size_scan *scan);
/* While the scan runs, the sums are scaled up to all keys. */
void size_scan_prefixes(const struct size_scan *scan, struct prefixes *prefixes);
/* The biggest keys found that still exist, at their present sizes. */
const struct big_list *size_scan_big_keys(struct size_scan *scan, struct store_session *session);
