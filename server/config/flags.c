/* The command line: long options, the run mode, and --help. */
#include "server/config/builder.h"
#include "server/config/sources.h"

static bool is_flag(const char *arg)
{
    return strncmp(arg, "--", 2) == 0;
}

static enum run_mode mode_of(const char *arg)
{
    if (!strcmp(arg, "--help") || !strcmp(arg, "-h"))
        return MODE_HELP;
    if (!strcmp(arg, "--version") || !strcmp(arg, "-V"))
        return MODE_VERSION;
    return strcmp(arg, "--check-config") ? MODE_SERVE : MODE_CHECK;
}

/* Advances `args` past a flag and its value, or past one other argument. As in redis-server, all
 * words up to the next flag form the value. Returns the number of words in the value. */
static size_t take_argument(char *const **args)
{
    const char *first = *(*args)++;
    size_t words = 0;

    if (memcached_flag_takes_next(first) && **args) {
        ++*args;
        return 1;
    }
    for (; is_flag(first) && mode_of(first) == MODE_SERVE && **args && !is_flag(**args); ++*args) {
        if ((words || strchr(first, '=')) && memcached_flag_ends_value(**args))
            break;
        words++;
    }
    return words;
}

bool flags_find_mode(char *const *args, enum run_mode *mode, const char **file,
                     struct error_text *err)
{
    *file = NULL;
    /* As the only argument, -v is Redis's "version". With others it is memcached's "verbose". */
    *mode = *args && !args[1] && !strcmp(*args, "-v") ? MODE_VERSION : MODE_SERVE;
    for (; *args && *mode <= MODE_CHECK; take_argument(&args)) {
        if (mode_of(*args) != MODE_SERVE)
            *mode = mode_of(*args);
        else if (is_flag(*args) || memcached_flag_is_known(*args))
            continue;
        else if (**args == '-')
            return fail(err, "unknown option '%.2s'; options start with --, see plrud --help",
                        *args);
        else if (*file)
            return fail(err,
                        "there can be only one file, and options start with --; see plrud --help");
        else
            *file = *args;
    }
    return true;
}

/* Applies "--name=value" or "--name word...". */
static bool apply(struct config_builder *builder, char *const *flag, size_t words,
                  struct error_text *err)
{
    const char *equals = strchrnul(*flag, '=');
    struct slice name = {*flag + 2, (size_t)(equals - *flag - 2)};
    char value[2 * MAX_CONFIG_TEXT];
    size_t len = (size_t)snprintf(value, sizeof value, "%s", *equals ? equals + 1 : "");

    for (size_t i = 1; i <= words && len < sizeof value; i++)
        len += (size_t)snprintf(value + len, sizeof value - len, "%s%s", len ? " " : "", flag[i]);
    if (config_builder_set(builder, name, slice_of(value), words + (*equals != '\0'), err))
        return true;
    if (words > 1 && strstr(flag[words], ".conf"))
        fail(err, "%s; the file goes before the options", err->text);
    return fail(err, "--%.*s: %s", SLICE_ARGS(name, 48), err->text);
}

bool flags_apply(struct config_builder *builder, char *const *args, struct error_text *err)
{
    struct memcached_flag_state state = {.builder = builder};

    while (*args) {
        char *const *flag = args;
        size_t words = take_argument(&args);

        if (is_flag(*flag) && mode_of(*flag) == MODE_SERVE && !apply(builder, flag, words, err))
            return false;
        if (memcached_flag_is_known(*flag) &&
            !memcached_flag_apply(&state, *flag, words ? flag[1] : NULL, err))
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
        "option is also a variable, such as PLRUD_MAXMEMORY_POLICY. Flags override variables,\n"
        "which override the file. --check-config validates the settings and exits.\n\n",
        to);
    for (const struct option *option = options; option->name; option++) {
        if (option->help)
            fprintf(to, "  --%s %s (default: %s)\n      %s\n", option->name,
                    option->kind->placeholder, *option->initial ? option->initial : "none",
                    option->help);
    }
    memcached_flags_print_help(to);
    fputs("\nA SIZE is in bytes, or ends in kb, mb or gb (powers of 1024) or k, m or g (of 1000).\n"
          "Policies:",
          to);
    for (const struct store_policy *policy = store_policies; policy->name; policy++)
        fprintf(to, " %s", policy->name);
    fputc('\n', to);
}
