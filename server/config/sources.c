#include "server/config/sources.h"

#include "server/config/builder.h"
#include "server/config/redis_dir.h"
#include "server/system/log.h"
#include "store/util/macros.h"

#define PREFIX "PLRUD_"

/* For a service named plrud, Kubernetes sets PLRUD_PORT=tcp://10.0.0.1:6379, and so on. */
static bool is_service_link(const struct option *option, const char *value)
{
    return option->kind == &kind_integer && strncmp(value, "tcp://", strlen("tcp://")) == 0;
}

/* Other software sets PLRUD_ variables too, so an unknown name is not an error. Only a name that is
 * close to an option's gets a warning. */
static void warn_if_mistyped(struct slice variable, struct slice name)
{
    struct suggestion suggestion = {.typed = name};

    suggest_option(&suggestion);
    if (suggestion.best && suggestion.distance <= 2)
        log_line(LOG_WARNING, "ignoring %.*s: there is no such option; did you mean %s?",
                 (int)variable.len, variable.data, suggestion.best);
}

static bool apply(struct config_builder *builder, struct slice variable, const char *value,
                  struct error_text *err)
{
    char spelling[MAX_NAME_BYTES];
    struct slice name = {spelling, variable.len - strlen(PREFIX)};

    if (name.len > sizeof spelling)
        return true;
    memcpy(spelling, variable.data + strlen(PREFIX), name.len);
    for (char *at = spelling; at < spelling + name.len; at++) {
        if (*at == '_')
            *at = '-';
    }

    const struct option *option = option_find(name);

    if (!option)
        warn_if_mistyped(variable, name);
    if (!option || is_service_link(option, value))
        return true;
    return config_builder_set(builder, name, slice_of(value), 1, err) ||
           fail(err, "%.*s: %s", (int)variable.len, variable.data, err->text);
}

/* An empty variable counts as unset, since deployment templates expand a missing value to "". */
static bool environment_apply(struct config_builder *builder, char *const *variables,
                              struct error_text *err)
{
    for (; *variables; variables++) {
        const char *equals = strchr(*variables, '=');

        if (strncmp(*variables, PREFIX, strlen(PREFIX)) == 0 && equals && equals[1] &&
            !apply(builder, (struct slice){*variables, (size_t)(equals - *variables)}, equals + 1,
                   err) &&
            !config_builder_continue(builder, err))
            return false;
    }
    return true;
}

static bool read_password(struct config_builder *builder, struct error_text *err)
{
    return !*builder->config->requirepass_file || file_read_password(builder->config, err);
}

/* A start checks this later, once it has changed its user. */
static bool check_dir(struct config_builder *builder, struct error_text *err)
{
    return !builder->reports_all || redis_dir_check(builder->config, err);
}

/* What depends on several settings is done once all are known, in this order. */
static bool (*const final_steps[])(struct config_builder *builder, struct error_text *err) = {
    read_password,
    redis_dir_apply,
    check_dir,
    memcached_flags_check_password,
    memcached_flags_check_snapshot,
    memcached_flags_choose_listeners,
};

static bool apply_sources(struct config_builder *builder, const struct sources *sources,
                          struct error_text *err)
{
    config_init(builder->config);
    if (!flags_read_files(builder, sources->args, err))
        return false;
    config_builder_next_source(builder);
    if (!environment_apply(builder, sources->environment, err))
        return false;
    config_builder_next_source(builder);
    if (!flags_apply(builder, sources->args, err))
        return false;
    for (size_t i = 0; i < COUNT_OF(final_steps); i++) {
        if (!final_steps[i](builder, err) && !config_builder_continue(builder, err))
            return false;
    }
    return !*builder->last_error.text || fail(err, "%s", builder->last_error.text);
}

static void log_zeros(const struct config_builder *builder)
{
    for (size_t i = 0; options[i].name; i++) {
        if (builder->was_zero[i])
            log_line(LOG_NOTICE, "%s 0 is taken as %s, since plrud always has a limit",
                     options[i].name, options[i].initial);
    }
}

bool config_load(struct config *config, struct sources *sources, enum run_mode *mode,
                 struct error_text *err)
{
    struct config_builder builder = {.config = config};

    if (!flags_find_mode(sources->args, mode, err))
        return false;
    if (*mode == MODE_HELP || *mode == MODE_VERSION)
        return true;
    builder.reports_all = *mode == MODE_CHECK;
    if (!apply_sources(&builder, sources, err))
        return false;
    sources->loaded = *config;
    memcpy(sources->user, builder.memcached.user, sizeof sources->user);
    log_set_level((enum log_level)config->loglevel);
    if (*builder.ignored)
        log_line(LOG_NOTICE,
                 "plrud stays in the foreground and logs here; ignoring these settings:%.*s",
                 (int)strlen(builder.ignored) - 1, builder.ignored);
    if (*config->save)
        log_line(LOG_WARNING,
                 "save: plrud saves only at a clean stop, to %s, so a crash still loses the data. "
                 "It does not read Redis's %s",
                 config->snapshot_file, config->dbfilename);
    log_zeros(&builder);
    return true;
}

bool config_read(struct config *config, const struct sources *sources, struct error_text *err)
{
    struct config_builder builder = {.config = config};

    if (!apply_sources(&builder, sources, err))
        return false;
    log_zeros(&builder);
    return true;
}
