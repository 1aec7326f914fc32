#include "server/config/draft/draft.h"

#include <stdio.h>

#include "server/config/draft/foreign.h"
#include "server/config/draft/spelling.h"

/* A list that outgrows its line of the log ends with "...". */
static bool ignore(struct draft *draft, const char *name)
{
    size_t len = strlen(draft->ignored);
    char entry[NAME_MAX_BYTES + 3];
    bool has_room = len + sizeof entry + sizeof " ... " <= sizeof draft->ignored;
    size_t entry_len = (size_t)snprintf(entry, sizeof entry, " %s ", has_room ? name : "...");

    if (!strstr(draft->ignored, entry))
        memcpy(draft->ignored + (len ? len - 1 : 0), entry, entry_len + 1);
    return true;
}

/* A lone word that is like no option may be a password that has slipped off its line. */
static bool refuse_unknown(struct slice name, size_t words, struct cause *cause)
{
    struct guess guess = {.typed = name};

    guess_among_options(&guess);
    foreign_guess(&guess);
    guess_try(&guess, "include");
    if (guess.best)
        return fail(cause, "unknown option '%.*s'; did you mean '%s'?",
                    SLICE_ARGS(name, NAME_MAX_BYTES), guess.best);
    if (!words)
        return fail(cause, "expected an option and its value; see plrud --help");
    return fail(cause, "unknown option '%.*s'; see plrud --help", SLICE_ARGS(name, NAME_MAX_BYTES));
}

/* Either way to give the password overrides both ways in a weaker source. */
static bool claim_password(struct draft *draft, const struct option *option, struct cause *cause)
{
    if (draft->password && draft->password != option)
        return fail(cause, "give requirepass or requirepass-file, not both");
    draft->password = option;
    *draft->config->requirepass = *draft->config->requirepass_file = '\0';
    return true;
}

static bool set(struct draft *draft, const struct option *option, struct slice value, size_t words,
                struct cause *cause)
{
    bool is_password = option->offset == offsetof(struct config, requirepass) ||
                       option->offset == offsetof(struct config, requirepass_file);

    if (!words)
        return fail(cause, "%s needs a value", option->name);
    if (words > 1 && (is_secret(option) || option->kind == &kind_path))
        return fail(cause, "%s takes one word; put a value with spaces in quotes", option->name);
    if (value.len >= CONFIG_TEXT_MAX) /* before trimming, which could hide that it was cut */
        return fail(cause, "%s takes at most %d bytes", option->name, CONFIG_TEXT_MAX - 1);
    if (is_password && value.len && !claim_password(draft, option, cause))
        return false;
    draft->has_port |= option->offset == offsetof(struct config, port);
    if (is_secret(option))
        return option_set(option, draft->config, value, cause) ||
               fail(cause, "%s: %s", option->name, cause->text);
    return option_set(option, draft->config, slice_trimmed(value), cause) ||
           fail(cause, "%s '%.*s': %s", option->name, SLICE_ARGS(value, 64), cause->text);
}

bool draft_set(struct draft *draft, struct slice name, struct slice value, size_t words,
               struct cause *cause)
{
    const struct option *option = option_find(name);
    const char *foreign = foreign_find(name);

    if (option && option->kind)
        return set(draft, option, value, words, cause);
    if (!foreign)
        return refuse_unknown(name, words, cause);
    if (option && slice_is(value, option->initial))
        return true;
    return foreign_is_harmless(foreign, value, cause) && ignore(draft, foreign);
}
