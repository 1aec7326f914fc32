#include "server/config/sources/environment.h"

#include "server/base/log.h"
#include "server/config/draft/spelling.h"

#define PREFIX "PLRUD_"

/* For a service named plrud, Kubernetes sets PLRUD_PORT=tcp://10.0.0.1:6379, and so on. */
static bool is_service_link(const struct option *option, const char *value)
{
    return option->kind == &kind_integer && strncmp(value, "tcp://", strlen("tcp://")) == 0;
}

/* Others use the prefix too, so an unknown name is no error, and only a near miss is news. */
static void warn_if_mistyped(struct slice variable, struct slice name)
{
    struct guess guess = {.typed = name};

    guess_among_options(&guess);
    if (guess.best && guess.distance <= 2)
        log_line(LOG_WARNING, "ignoring %.*s: there is no such option; did you mean %s?",
                 (int)variable.len, variable.data, guess.best);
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

/* An empty variable counts as unset: that is what a template leaves where it has no value. */
bool environment_apply(struct config_builder *builder, char *const *variables,
                       struct error_text *err)
{
    for (; *variables; variables++) {
        const char *equals = strchr(*variables, '=');

        if (strncmp(*variables, PREFIX, strlen(PREFIX)) == 0 && equals && equals[1] &&
            !apply(builder, (struct slice){*variables, (size_t)(equals - *variables)}, equals + 1,
                   err))
            return false;
    }
    return true;
}
