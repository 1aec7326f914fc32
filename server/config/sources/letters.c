#include "server/config/sources/letters.h"

#include <ctype.h>
#include <unistd.h>

struct letter_flag;

typedef bool apply_fn(struct letters *letters, const struct letter_flag *flag, const char *value,
                      struct cause *cause);

struct letter_flag {
    char letter;
    const char *placeholder; /* NULL if it takes no value */
    const char *option;
    apply_fn *apply;
    const char *help;
};

static bool set(struct letters *letters, const struct letter_flag *flag, const char *value,
                struct cause *cause)
{
    return draft_set(letters->draft, slice_of(flag->option), slice_of(value), 1, cause);
}

static bool set_with_unit(struct letters *letters, const struct letter_flag *flag,
                          const char *value, const char *unit, struct cause *cause)
{
    char text[CONFIG_TEXT_MAX + 1];

    snprintf(text, sizeof text, "%s%s", value, unit);
    return set(letters, flag, text, cause);
}

/* To memcached, k, m and g are powers of 1024. */
static bool set_size(struct letters *letters, const struct letter_flag *flag, const char *value,
                     struct cause *cause)
{
    const char *unit = value + strspn(value, "0123456789");
    bool is_short = *unit && !unit[1] && strchr("kKmMgG", *unit);

    return set_with_unit(letters, flag, value, is_short ? "b" : "", cause);
}

static bool set_megabytes(struct letters *letters, const struct letter_flag *flag,
                          const char *value, struct cause *cause)
{
    if (value[strspn(value, "0123456789")])
        return set_size(letters, flag, value, cause);
    return set_with_unit(letters, flag, value, "mb", cause);
}

/* Several servers started as memcached would be must not all ask for Redis's port. */
static bool set_port(struct letters *letters, const struct letter_flag *flag, const char *value,
                     struct cause *cause)
{
    if (!letters->draft->has_port)
        letters->draft->config->port = 0;
    return set(letters, flag, value, cause);
}

static bool add_addresses(struct letters *letters, const struct letter_flag *flag,
                          const char *value, struct cause *cause)
{
    char *all = letters->addresses;
    size_t len = strlen(all);

    for (const char *at = value; *at; at += strspn(at, ",")) {
        size_t span = strcspn(at, ",");
        const char *colon = memchr(at, ':', span);

        if (*at == '[' || (colon && colon == memrchr(at, ':', span)))
            return fail(cause, "an address cannot have a port of its own; give it with -p");
        at += span;
    }
    snprintf(all + len, sizeof letters->addresses - len, "%s%s", len ? " " : "", value);
    for (char *comma; (comma = strchr(all, ','));)
        *comma = ' ';
    return set(letters, flag, all, cause);
}

static bool refuse_udp(struct letters *letters, const struct letter_flag *flag, const char *value,
                       struct cause *cause)
{
    (void)letters, (void)flag;
    return !strcmp(value, "0") || fail(cause, "plrud does not serve UDP; only -U 0 is accepted");
}

/* memcached heeds -u only when it is started as root. */
static bool check_user(struct letters *letters, const struct letter_flag *flag, const char *value,
                       struct cause *cause)
{
    (void)letters, (void)flag;
    return geteuid() != 0 || !strcmp(value, "root") ||
           fail(cause, "plrud does not change its user; start it as '%.32s' (User= in systemd)",
                value);
}

static bool set_verbosity(struct letters *letters, const struct letter_flag *flag,
                          const char *value, struct cause *cause)
{
    return set(letters, flag, *value ? "debug" : "verbose", cause);
}

static bool stop_evicting(struct letters *letters, const struct letter_flag *flag,
                          const char *value, struct cause *cause)
{
    (void)value;
    return set(letters, flag, "noeviction", cause);
}

static const struct letter_flag flags[] = {
    {'p', "PORT", "memcached-port", set_port, "--memcached-port; --port is then 0 unless set"},
    {'l', "ADDRESSES", "bind", add_addresses, "--bind, with commas"},
    {'m', "MEGABYTES", "maxmemory", set_megabytes, "--maxmemory"},
    {'I', "SIZE", "max-value-size", set_size, "--max-value-size"},
    {'t', "NUMBER", "threads", set, "--threads"},
    {'c', "NUMBER", "maxclients", set, "--maxclients"},
    {'M', NULL, "maxmemory-policy", stop_evicting, "--maxmemory-policy noeviction"},
    {'v', NULL, "loglevel", set_verbosity, "--loglevel verbose; -vv is debug; alone, --version"},
    {'U', "0", NULL, refuse_udp, "there is no UDP"},
    {'u', "USER", NULL, check_user, "ignored, but refused to root: plrud does not change its user"},
    {'d', NULL, "daemonize", set, "ignored: plrud stays in the foreground"},
    {'P', "FILE", "pidfile", set, "ignored"},
    {0},
};

static const struct letter_flag *find(const char *arg)
{
    for (const struct letter_flag *flag = flags; *arg == '-' && flag->letter; flag++) {
        /* One that takes no value may be repeated, as in -vv. */
        if (flag->letter == arg[1] &&
            (flag->placeholder || !arg[1 + strspn(arg + 1, (char[]){flag->letter, '\0'})]))
            return flag;
    }
    return NULL;
}

bool letter_is_known(const char *arg)
{
    return find(arg);
}

bool letter_takes_next(const char *arg)
{
    const struct letter_flag *flag = find(arg);

    return flag && flag->placeholder && !arg[2];
}

bool letter_ends_value(const char *arg)
{
    const struct letter_flag *flag = find(arg);

    return flag && (!flag->placeholder || !arg[2] || isdigit((unsigned char)arg[2]));
}

bool letter_apply(struct letters *letters, const char *arg, const char *next, struct cause *cause)
{
    const struct letter_flag *flag = find(arg);
    const char *value = next ? next : arg + 2;

    if (flag->placeholder && !*value)
        return fail(cause, "-%c needs a value", flag->letter);
    return flag->apply(letters, flag, value, cause) ||
           fail(cause, "-%c: %s", flag->letter, cause->text);
}

void letters_print_help(FILE *to)
{
    fputs("\nmemcached's flags:\n", to);
    for (const struct letter_flag *flag = flags; flag->letter; flag++)
        fprintf(to, "  -%c %-10s %s\n", flag->letter, flag->placeholder ? flag->placeholder : "",
                flag->help);
}
