/* FLUSHMATCH: deleting the keys that match a pattern, in constant time. */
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

static bool matches(const void *glob, const char *key, size_t len)
{
    return glob_matches(glob, (struct slice){key, len});
}

/* A glob ends with a table, of which a short pattern uses only the start. */
static size_t compiled_size(struct slice pattern)
{
    struct glob glob;

    glob_compile(&glob, pattern);
    return offsetof(struct glob, enters) + sizeof glob.enters / GLOB_WORDS * glob.words;
}

static void run_flushmatch(struct call *call)
{
    struct slice text = call->argv[1];

    if (text.len > MAX_PATTERN) {
        call_error(call, "ERR pattern is too long (at most %d bytes for FLUSHMATCH)", MAX_PATTERN);
        return;
    }

    struct store_pattern pattern = {text.data, text.len, compiled_size(text), compile, matches};
    enum store_status status = store_flush_matching(call->store, &pattern);

    if (status == STORE_TOO_LARGE)
        call_error(call,
                   "ERR too many pending patterns (at most %d in a database): nothing was "
                   "deleted, try again shortly",
                   STORE_MAX_PATTERNS);
    else if (stored_or_error(call, status))
        reply_ok(call->out);
}

const struct command flushmatch_commands[] = {
    {"flushmatch", run_flushmatch, 2, WRITES | ALL_SHARDS, .usage = "pattern",
     .summary = "Delete the keys of this database that match a pattern"},
    {0},
};
