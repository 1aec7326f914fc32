/* Replies to meta commands. Flags are answered in the order in which they were asked, so `t` gives
 * the TTL as the flags before it have left it. */
#include "protocol/memcached/syntax.h"

static void write_word(struct output *out, const char *prefix, struct slice word)
{
    write_text(out, prefix);
    output_append(out, word.data, word.len);
}

static void write_ttl(struct output *out, int64_t ttl)
{
    if (ttl < 0)
        write_text(out, " t-1");
    else
        write_number(out, " t", (uint64_t)ttl);
}

/* The letters of the flags whose values can be reported for this verb and outcome. */
static const char *reportable_flags(const struct mc_request *request,
                                    const struct mc_outcome *outcome)
{
    if (mc_is_storage(request->verb))
        return "c";
    if (outcome->status != MC_OK || request->verb == MC_DELETE)
        return "";
    return request->verb == MC_GET ? "ctfs" : "ct";
}

static void write_flags(struct output *out, const struct mc_request *request,
                        const struct mc_outcome *outcome)
{
    struct slice words = request->format.words, key = take_word(&words);
    const char *reportable = reportable_flags(request, outcome);
    int64_t ttl = outcome->old_ttl;

    for (struct slice word; (word = take_word(&words)).len;) {
        char letter = *word.data;

        if (letter == 'O') {
            write_word(out, " ", word);
        } else if (letter == 'k') {
            write_word(out, " k", key);
            write_text(out, key.data == request->key.data ? "" : " b");
        } else if (letter == 'T') {
            ttl = outcome->ttl;
        } else if (letter == 'N' && outcome->is_new) {
            ttl = outcome->first_ttl;
        } else if (!strchr(reportable, letter)) {
            continue;
        } else if (letter == 'c') {
            write_number(out, " c", outcome->cas);
        } else if (letter == 'f') {
            write_number(out, " f", outcome->flags);
        } else if (letter == 's') {
            write_number(out, " s", outcome->size);
        } else {
            write_ttl(out, ttl);
        }
    }
    if (outcome->has_lost)
        write_text(out, " Z");
    if (outcome->is_stale)
        write_text(out, " X");
    if (outcome->has_won)
        write_text(out, " W");
}

static bool is_suppressed_by_quiet(const struct mc_request *request,
                                   const struct mc_outcome *outcome)
{
    if (request->verb == MC_GET)
        return outcome->status == MC_MISSING;
    return outcome->status == MC_OK && !outcome->is_new;
}

static char *reply_value(struct output *out, const struct mc_request *request,
                         const struct mc_outcome *outcome)
{
    char digits[MAX_INT_TEXT];
    size_t size = request->verb == MC_GET ? outcome->size : format_uint(digits, outcome->number);

    write_number(out, "VA ", size);
    write_flags(out, request, outcome);

    char *value = mc_write_data(out, size - outcome->spliced);

    if (!value || request->verb == MC_GET)
        return value;
    memcpy(value, digits, size);
    return NULL;
}

static char *reply(struct output *out, const struct mc_request *request,
                   const struct mc_outcome *outcome)
{
    static const char *const codes[] = {
        [MC_OK] = "HD", [MC_MISSING] = "NF", [MC_CHANGED] = "EX", [MC_NOT_STORED] = "NS"};
    enum mc_status status = outcome->status;
    bool is_get = request->verb == MC_GET;

    if (mc_is_error(status)) {
        mc_write_error(out, request, status);
        return NULL;
    }
    if (request->format.is_quiet && is_suppressed_by_quiet(request, outcome))
        return NULL;
    if (status == MC_OK && request->options & MC_WANTS_VALUE &&
        (is_get || mc_is_arithmetic(request->verb)))
        return reply_value(out, request, outcome);
    write_text(out, is_get && status == MC_MISSING ? "EN" : codes[status]);
    write_flags(out, request, outcome);
    write_text(out, "\r\n");
    return NULL;
}

const struct mc_encoder mc_meta_encoder = {.reply = reply};
