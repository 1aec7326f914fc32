#include "server/config/flags.h"

#include "server/config/option.h"

static bool is_flag(const char *arg)
{
    return strncmp(arg, "--", 2) == 0;
}

/* Takes "--name=value" or "--name word..."; as for redis-server, the words make one value. */
static bool parse_flag(char *const **args, struct config *config, struct cause *cause)
{
    const char *flag = *(*args)++, *equals = strchrnul(flag, '=');
    const struct option *option =
        is_flag(flag) ? option_find((struct slice){flag + 2, (size_t)(equals - flag - 2)}) : NULL;
    char value[2 * CONFIG_TEXT_MAX];

    if (!option)
        return fail(cause, "unknown option '%s'; see plrud --help", flag);
    if (!*equals && (!**args || is_flag(**args)))
        return fail(cause, "--%s needs a value", option->name);

    size_t len = (size_t)snprintf(value, sizeof value, "%s", *equals ? equals + 1 : *(*args)++);

    while (**args && !is_flag(**args) && len < sizeof value)
        len += (size_t)snprintf(value + len, sizeof value - len, " %s", *(*args)++);
    return option_set(option, config, slice_of(value), cause) ||
           fail(cause, "--%s: %s", option->name, cause->text);
}

bool flags_parse(char *const *args, struct config *config, enum task *task, struct cause *cause)
{
    for (*task = TASK_SERVE; *args && *task <= TASK_CHECK;) {
        if (!strcmp(*args, "--help") || !strcmp(*args, "-h"))
            *task = TASK_HELP;
        else if (!strcmp(*args, "--version") || !strcmp(*args, "-v"))
            *task = TASK_VERSION;
        else if (!strcmp(*args, "--check-config"))
            *task = TASK_CHECK, args++;
        else if (!parse_flag(&args, config, cause))
            return false;
    }
    return true;
}

void flags_print_help(FILE *to)
{
    fputs("Usage: plrud [--option value]...\n"
          "       plrud --help | --version\n\n"
          "A cache server for Redis clients.\n\n",
          to);
    for (const struct option *option = options; option->name; option++) {
        if (option->help)
            fprintf(to, "  --%s %s (default: %s)\n      %s\n", option->name,
                    option->kind->placeholder, option->initial, option->help);
    }
    fputs("\nA SIZE is in bytes, or ends in kb, mb or gb (powers of 1024) or k, m or g (of 1000).\n"
          "Policies:",
          to);
    for (const struct store_policy *policy = store_policies; policy->name; policy++)
        fprintf(to, " %s", policy->name);
    fputc('\n', to);
}
