#include "tests/fuzz/support/memcached.h"

#include <inttypes.h>

#define MAX_VALUE 200

static struct mc_parser parser;

static void reset(void)
{
    parser = (struct mc_parser){0};
}

/* Every number has its maximum length, to test the MC_SMALL_REPLY bound. */
static void note_reply(struct output *notes, const struct mc_request *request,
                       enum mc_status status)
{
    struct mc_outcome outcome = {.status = status,
                                 .flags = UINT32_MAX,
                                 .cas = UINT64_MAX,
                                 .number = UINT64_MAX,
                                 .ttl = INT64_MAX / 1000,
                                 .old_ttl = INT64_MAX / 1000,
                                 .first_ttl = INT64_MAX / 1000,
                                 .is_new = true,
                                 .is_stale = true,
                                 .has_won = true,
                                 .text = "text"};
    size_t start = notes->len;

    mc_reply(notes, request, &outcome);
    INVARIANT(notes->len - start <= MC_SMALL_REPLY);
}

static void note_meaning(struct output *notes, const struct mc_request *request)
{
    output_printf(notes, "%d %x %" PRIu32 " %" PRId64 " %" PRId64 " %" PRId64, request->verb,
                  request->options, request->flags, request->expiry, request->first_expiry,
                  request->refill_expiry);
    output_printf(notes, " %" PRIu64 " %" PRIu64 " %" PRIu64 " %" PRIu32, request->cas,
                  request->delta, request->initial, request->max_keys);
    note_bytes(notes, request->key);
    note_bytes(notes, request->value);
}

/* For a refused request only the reply is recorded, since its fields may be partly filled. */
static void note_request(struct output *notes, const struct mc_request *request)
{
    INVARIANT(request->verb < MC_VERBS && request->key.len <= MC_MAX_KEY);
    INVARIANT(request->refusal || request->verb != MC_REFUSE);
    INVARIANT(request->refusal || !mc_is_storage(request->verb) || request->value.len <= MAX_VALUE);
    if (request->verb != MC_REFUSE)
        note_meaning(notes, request);
    note_reply(notes, request, request->refusal ? request->refusal : MC_OK);
    note_reply(notes, request, request->refusal ? request->refusal : MC_MISSING);
}

static size_t parse(struct slice pending, bool needs_auth, struct output *notes)
{
    char key[MC_MAX_KEY];
    struct mc_request request;
    struct mc_parser before = parser;
    struct mc_parse call = {.parser = &parser,
                            .input = pending,
                            .limits = {MAX_VALUE, needs_auth},
                            .key_space = key,
                            .request = &request};
    enum mc_progress progress = mc_parse(&call);
    size_t length = call.length;

    INVARIANT(length && (progress == MC_INCOMPLETE) == (length > pending.len));
    parser = before;
    INVARIANT(mc_parse(&call) == progress && call.length == length);
    if (progress != MC_PARSED)
        return length;
    note_request(notes, &request);
    return request.verb == MC_QUIT && !request.refusal ? HANG_UP : length;
}

const struct stream_parser memcached_parser = {reset, parse};
