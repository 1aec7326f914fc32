/* FLUSHMATCH: deleting the keys that match a pattern, without visiting them. While a database has
 * too many pending patterns, the command waits for their sweep. */
#include "protocol/glob.h"
#include "server/commands/families.h"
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
    return glob_bytes(&glob);
}

/* CLUSTER FLUSH does not wait, since the sender's other commands are queued behind it. */
void run_flushmatch(struct call *call)
{
    struct slice text = call->argv[call->argc - 1];
    bool is_forwarded = call->argc > 2;

    if (text.len > MAX_PATTERN) {
        call_refuse(call, "ERR pattern is too long (at most %d bytes for FLUSHMATCH)", MAX_PATTERN);
        return;
    }
    if (!is_forwarded && !call_may_flush(call, text))
        return;

    struct store_pattern pattern = {text.data, text.len, compiled_size(text), compile,
                                    .matches = matches};
    enum store_status status = store_flush_matching(call->store, &pattern);

    if (status == STORE_TOO_LARGE && !is_forwarded && call_waits_for_sweep(call))
        return;
    if (status == STORE_TOO_LARGE)
        call_refuse(call,
                    "ERR too many pending patterns (at most %d in a database); "
                    "outside a transaction or a script, FLUSHMATCH waits instead",
                    STORE_MAX_PATTERNS);
    else if (stored_or_error(call, status))
        reply_ok(call->out);
}

const struct command flushmatch_commands[] = {
    {"flushmatch", run_flushmatch, 2, WRITES | ONLY_DELETES | ALL_SHARDS, ANY_KEY(USE_DELETE),
     .pattern_at = 1, .usage = "pattern",
     .summary = "Delete the keys of this database that match a pattern"},
    {0},
};
