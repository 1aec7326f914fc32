/* Maps memcached's one-letter flags to plrud's options. */
#include <ctype.h>
#include <unistd.h>

#include "server/config/builder.h"

struct memcached_flag;

typedef bool apply_fn(struct memcached_flag_state *state, const struct memcached_flag *flag,
                      const char *value, struct error_text *err);

struct memcached_flag {
    char letter;
    const char *placeholder; /* NULL if it takes no value */
    const char *option;
    apply_fn *apply;
    const char *help;
};

static bool set(struct memcached_flag_state *state, const struct memcached_flag *flag,
                const char *value, struct error_text *err)
{
    return config_builder_set(state->builder, slice_of(flag->option), slice_of(value), 1, err);
}

static bool set_with_unit(struct memcached_flag_state *state, const struct memcached_flag *flag,
                          const char *value, const char *unit, struct error_text *err)
{
    char text[MAX_CONFIG_TEXT + 1];

    snprintf(text, sizeof text, "%s%s", value, unit);
    return set(state, flag, text, err);
}

/* To memcached, k, m and g are powers of 1024. */
static bool set_size(struct memcached_flag_state *state, const struct memcached_flag *flag,
                     const char *value, struct error_text *err)
{
    const char *unit = value + strspn(value, "0123456789");
    bool is_short = *unit && !unit[1] && strchr("kKmMgG", *unit);

    return set_with_unit(state, flag, value, is_short ? "b" : "", err);
}

static bool set_megabytes(struct memcached_flag_state *state, const struct memcached_flag *flag,
                          const char *value, struct error_text *err)
{
    if (value[strspn(value, "0123456789")])
        return set_size(state, flag, value, err);
    return set_with_unit(state, flag, value, "mb", err);
}

/* -p turns the Redis port off unless `port` is set. Otherwise several servers started with only
 * memcached's flags would all try to bind 6379. */
static bool set_port(struct memcached_flag_state *state, const struct memcached_flag *flag,
                     const char *value, struct error_text *err)
{
    if (!state->builder->has_port)
        state->builder->config->port = 0;
    return set(state, flag, value, err);
}

static bool add_addresses(struct memcached_flag_state *state, const struct memcached_flag *flag,
                          const char *value, struct error_text *err)
{
    char *all = state->addresses;
    size_t len = strlen(all);

    for (const char *at = value; *at; at += strspn(at, ",")) {
        size_t span = strcspn(at, ",");
        const char *colon = memchr(at, ':', span);

        if (*at == '[' || (colon && colon == memrchr(at, ':', span)))
            return fail(err, "an address cannot have a port of its own; give it with -p");
        at += span;
    }
    snprintf(all + len, sizeof state->addresses - len, "%s%s", len ? " " : "", value);
    for (char *comma; (comma = strchr(all, ','));)
        *comma = ' ';
    return set(state, flag, all, err);
}

static bool refuse_udp(struct memcached_flag_state *state, const struct memcached_flag *flag,
                       const char *value, struct error_text *err)
{
    (void)state, (void)flag;
    return !strcmp(value, "0") || fail(err, "plrud does not serve UDP; only -U 0 is accepted");
}

/* memcached heeds -u only when it is started as root. */
static bool check_user(struct memcached_flag_state *state, const struct memcached_flag *flag,
                       const char *value, struct error_text *err)
{
    (void)state, (void)flag;
    return geteuid() != 0 || !strcmp(value, "root") ||
           fail(err, "plrud does not change its user; start it as '%.32s' (User= in systemd)",
                value);
}

static bool set_verbosity(struct memcached_flag_state *state, const struct memcached_flag *flag,
                          const char *value, struct error_text *err)
{
    return set(state, flag, *value ? "debug" : "verbose", err);
}

static bool stop_evicting(struct memcached_flag_state *state, const struct memcached_flag *flag,
                          const char *value, struct error_text *err)
{
    (void)value;
    return set(state, flag, "noeviction", err);
}

static const struct memcached_flag flags[] = {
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

static const struct memcached_flag *find(const char *arg)
{
    for (const struct memcached_flag *flag = flags; *arg == '-' && flag->letter; flag++) {
        /* A flag that takes no value may repeat its letter, as in -vv. */
        if (flag->letter == arg[1] &&
            (flag->placeholder || !arg[1 + strspn(arg + 1, (char[]){flag->letter, '\0'})]))
            return flag;
    }
    return NULL;
}

bool memcached_flag_is_known(const char *arg)
{
    return find(arg);
}

bool memcached_flag_takes_next(const char *arg)
{
    const struct memcached_flag *flag = find(arg);

    return flag && flag->placeholder && !arg[2];
}

bool memcached_flag_ends_value(const char *arg)
{
    const struct memcached_flag *flag = find(arg);

    return flag && (!flag->placeholder || !arg[2] || isdigit((unsigned char)arg[2]));
}

bool memcached_flag_apply(struct memcached_flag_state *state, const char *arg, const char *next,
                          struct error_text *err)
{
    const struct memcached_flag *flag = find(arg);
    const char *value = next ? next : arg + 2;

    if (flag->placeholder && !*value)
        return fail(err, "-%c needs a value", flag->letter);
    return flag->apply(state, flag, value, err) || fail(err, "-%c: %s", flag->letter, err->text);
}

void memcached_flags_print_help(FILE *to)
{
    fputs("\nmemcached's flags:\n", to);
    for (const struct memcached_flag *flag = flags; flag->letter; flag++)
        fprintf(to, "  -%c %-10s %s\n", flag->letter, flag->placeholder ? flag->placeholder : "",
                flag->help);
}
