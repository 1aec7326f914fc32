/* FLUSHMATCH: deleting the keys that match a pattern, without visiting them.
 *
 * While a database has too many pending patterns, the command waits. Thousands of clients may do
 * so, and each retry locks every shard, so they take turns: one client retries in each millisecond,
 * and helps with the sweep that they all wait for. */
#include "protocol/glob.h"
#include "server/commands/families.h"
#include "server/dispatch/call_context.h"
#include "store/flush_match.h"

/* Lookups match their keys against the pending patterns, in time that grows with this. */
#define MAX_PATTERN 256

_Static_assert(MAX_PATTERN <= MAX_GLOB, "compiling cannot fail");

static void compile(void *glob, const char *text, size_t len)
{
    glob_compile(glob, (struct slice){text, len});
}

/* A sweep tries every pending pattern on every key, and those mostly differ by an id near the end
 * of their prefix. Comparing that end first, as one word, rules out nearly all of them. */
static bool matches(const void *compiled, const char *key, size_t len)
{
    const struct glob *glob = compiled;
    size_t end = glob->prefix.len, word = sizeof(uint64_t);

    if (len < end ||
        (end >= word && memcmp(key + end - word, glob->prefix.data + end - word, word) != 0))
        return false;
    return glob_matches(glob, (struct slice){key, len});
}

/* A glob ends with a table, of which a short pattern uses only the start. */
static size_t compiled_size(struct slice pattern)
{
    struct glob glob;

    glob_compile(&glob, pattern);
    return offsetof(struct glob, enters) + sizeof glob.enters / GLOB_WORDS * glob.words;
}

/* Returns true if there is now room for the pattern. At most one call in a millisecond sweeps, so
 * that a burst of them does not hold up other clients. */
static bool help_sweep(struct call *call, const struct store_pattern *pattern)
{
    struct flushmatch_turns *turns = &call_server(call)->flushmatch_turns;

    if (call->now <= turns->swept_at)
        return false;
    turns->swept_at = call->now;
    return store_sweep_for_pattern(call->store, pattern);
}

static void wait_for_turn(struct call *call)
{
    struct flushmatch_turns *turns = &call_server(call)->flushmatch_turns;

    turns->last_retry_at = MAX(turns->last_retry_at, call->now) + 1;
    call_wait(call, WAIT_BACKGROUND, turns->last_retry_at);
}

static void run_flushmatch(struct call *call)
{
    struct slice text = call->argv[1];

    if (text.len > MAX_PATTERN) {
        call_refuse(call, "ERR pattern is too long (at most %d bytes for FLUSHMATCH)", MAX_PATTERN);
        return;
    }

    struct store_pattern pattern = {text.data, text.len, compiled_size(text), compile, matches};
    enum store_status status = store_flush_matching(call->store, &pattern);

    if (status == STORE_TOO_LARGE && help_sweep(call, &pattern))
        status = store_flush_matching(call->store, &pattern);
    if (status == STORE_TOO_LARGE && !is_nested(call))
        wait_for_turn(call);
    else if (status == STORE_TOO_LARGE)
        call_refuse(call,
                    "ERR too many pending patterns (at most %d in a database); "
                    "outside a transaction or a script, FLUSHMATCH waits instead",
                    STORE_MAX_PATTERNS);
    else if (stored_or_error(call, status))
        reply_ok(call->out);
}

const struct command flushmatch_commands[] = {
    {"flushmatch", run_flushmatch, 2, WRITES | ONLY_DELETES | ALL_SHARDS, .usage = "pattern",
     .summary = "Delete the keys of this database that match a pattern"},
    {0},
};
