#include "server/config/sources/flags.h"

#include "server/config/sources/letters.h"

static bool is_flag(const char *arg)
{
    return strncmp(arg, "--", 2) == 0;
}

static enum task task_of(const char *arg)
{
    if (!strcmp(arg, "--help") || !strcmp(arg, "-h"))
        return TASK_HELP;
    if (!strcmp(arg, "--version") || !strcmp(arg, "-V"))
        return TASK_VERSION;
    return strcmp(arg, "--check-config") ? TASK_SERVE : TASK_CHECK;
}

/* Takes a flag and its value off `args`, or else one argument. As for redis-server, the words up
 * to the next flag make one value. Returns how many arguments follow the first. */
static size_t take(char *const **args)
{
    const char *first = *(*args)++;
    size_t words = 0;

    if (letter_takes_next(first) && **args) {
        ++*args;
        return 1;
    }
    for (; is_flag(first) && task_of(first) == TASK_SERVE && **args && !is_flag(**args); ++*args) {
        if ((words || strchr(first, '=')) && letter_ends_value(**args))
            break;
        words++;
    }
    return words;
}

bool flags_survey(char *const *args, enum task *task, const char **file, struct cause *cause)
{
    *file = NULL;
    /* Alone, -v is Redis's flag for the version. In company it is memcached's "verbose". */
    *task = *args && !args[1] && !strcmp(*args, "-v") ? TASK_VERSION : TASK_SERVE;
    for (; *args && *task <= TASK_CHECK; take(&args)) {
        if (task_of(*args) != TASK_SERVE)
            *task = task_of(*args);
        else if (is_flag(*args) || letter_is_known(*args))
            continue;
        else if (**args == '-')
            return fail(cause, "unknown option '%.2s'; options start with --, see plrud --help",
                        *args);
        else if (*file)
            return fail(cause,
                        "there can be only one file, and options start with --; see plrud --help");
        else
            *file = *args;
    }
    return true;
}

/* Takes "--name=value" or "--name word...". */
static bool apply(struct draft *draft, char *const *flag, size_t words, struct cause *cause)
{
    const char *equals = strchrnul(*flag, '=');
    struct slice name = {*flag + 2, (size_t)(equals - *flag - 2)};
    char value[2 * CONFIG_TEXT_MAX];
    size_t len = (size_t)snprintf(value, sizeof value, "%s", *equals ? equals + 1 : "");

    for (size_t i = 1; i <= words && len < sizeof value; i++)
        len += (size_t)snprintf(value + len, sizeof value - len, "%s%s", len ? " " : "", flag[i]);
    if (draft_set(draft, name, slice_of(value), words + (*equals != '\0'), cause))
        return true;
    if (words > 1 && strstr(flag[words], ".conf"))
        fail(cause, "%s; the file goes before the options", cause->text);
    return fail(cause, "--%.*s: %s", SLICE_ARGS(name, 48), cause->text);
}

bool flags_apply(struct draft *draft, char *const *args, struct cause *cause)
{
    struct letters letters = {.draft = draft};

    while (*args) {
        char *const *flag = args;
        size_t words = take(&args);

        if (is_flag(*flag) && task_of(*flag) == TASK_SERVE && !apply(draft, flag, words, cause))
            return false;
        if (letter_is_known(*flag) && !letter_apply(&letters, *flag, words ? flag[1] : NULL, cause))
            return false;
    }
    return true;
}

void flags_print_help(FILE *to)
{
    fputs(
        "Usage: plrud [FILE] [--option value]... [--check-config]\n"
        "       plrud --help | --version\n\n"
        "A cache server for Redis and memcached clients. FILE has the syntax of redis.conf. Each\n"
        "option is also a variable, such as PLRUD_MAXMEMORY_POLICY. Flags beat variables, which\n"
        "beat the file. --check-config validates the settings and exits.\n\n",
        to);
    for (const struct option *option = options; option->name; option++) {
        if (option->help)
            fprintf(to, "  --%s %s (default: %s)\n      %s\n", option->name,
                    option->kind->placeholder, *option->initial ? option->initial : "none",
                    option->help);
    }
    letters_print_help(to);
    fputs("\nA SIZE is in bytes, or ends in kb, mb or gb (powers of 1024) or k, m or g (of 1000).\n"
          "Policies:",
          to);
    for (const struct store_policy *policy = store_policies; policy->name; policy++)
        fprintf(to, " %s", policy->name);
    fputc('\n', to);
}
