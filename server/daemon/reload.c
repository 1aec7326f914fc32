#include "server/daemon/housekeeping.h"
#include "server/system/log.h"
#include "store/keys.h"

static const void *field_of(const struct option *option, const struct config *config)
{
    return (const char *)config + option->offset;
}

static bool differs(const struct option *option, const struct config *a, const struct config *b)
{
    char a_text[MAX_CONFIG_TEXT], b_text[MAX_CONFIG_TEXT];

    if (!option->kind)
        return false;
    option->kind->format(option, field_of(option, a), a_text);
    option->kind->format(option, field_of(option, b), b_text);
    return strcmp(a_text, b_text) != 0;
}

/* Whether it is left to a choice that is made once, at the start. */
static bool is_left_to_choice(const struct option *option, const struct config *config)
{
    return !strcmp(option->initial, "auto") && !option->effective &&
           *(const int64_t *)field_of(option, config) == AUTO;
}

static bool is_to_change(const struct option *option, const struct config *loaded,
                         const struct config *fresh)
{
    return option->live && differs(option, loaded, fresh) && !is_left_to_choice(option, fresh);
}

/* A file that was caught half written must not open the cache to everyone. */
static bool keeps_password(const struct config *loaded, const struct config *fresh,
                           const struct config *running, struct error_text *err)
{
    return !*loaded->requirepass || !*running->requirepass || *fresh->requirepass ||
           fail(err, "a reload does not remove the password; use CONFIG SET or restart");
}

/* The locks also keep CONFIG SET out between the reading and the writing of `running`. */
static bool apply(struct server *server, struct store_session *session, const struct config *loaded,
                  const struct config *fresh, struct config *running, struct error_text *err)
{
    store_set_time(session, clock_now(&server->clock));
    store_lock_all(session);
    server_sync_config(server, running, &(unsigned){0});

    bool applied = keeps_password(loaded, fresh, running, err);

    for (const struct option *option = options; option->name; option++) {
        if (is_to_change(option, loaded, fresh))
            memcpy((char *)running + option->offset, field_of(option, fresh), option->size);
    }
    applied = applied && server_reconfigure(server, session, running, err);
    if (applied)
        log_set_level((enum log_level)running->loglevel);
    store_unlock(session);
    return applied;
}

static void report(const struct option *option, const struct config *loaded,
                   const struct config *fresh, const struct config *running)
{
    char value[MAX_CONFIG_TEXT] = "a new value";

    if (!is_secret(option))
        option_get(option, running, value);
    if (is_to_change(option, loaded, fresh))
        log_line(LOG_NOTICE, "%s changed to %s", option->name, *value ? value : "none");
    else if (!option->live && differs(option, running, fresh) && !is_left_to_choice(option, fresh))
        log_line(LOG_WARNING, "the change to %s needs a restart", option->name);
}

void reload_settings(struct server *server, struct store_session *session, struct sources *sources)
{
    struct config fresh, running;
    struct error_text err;

    if (!config_read(&fresh, sources, &err) ||
        !apply(server, session, &sources->loaded, &fresh, &running, &err)) {
        log_line(LOG_ERROR, "keeping the old settings: %s", err.text);
        return;
    }
    for (const struct option *option = options; option->name; option++)
        report(option, &sources->loaded, &fresh, &running);
    sources->loaded = fresh;
    log_line(LOG_NOTICE, "reloaded the settings");
}
