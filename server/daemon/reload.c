/* Reloads the settings on SIGHUP. Three configurations are compared: `loaded` is what the sources
 * gave last time, `fresh` is what they give now, and `running` is what the server uses. */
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

/* True for an option at "auto" whose value is chosen only once, at start-up. */
static bool is_chosen_at_startup(const struct option *option, const struct config *config)
{
    return !strcmp(option->initial, "auto") && !option->effective &&
           *(const int64_t *)field_of(option, config) == AUTO;
}

static bool should_change(const struct option *option, const struct config *loaded,
                          const struct config *fresh)
{
    return option->live && differs(option, loaded, fresh) && !is_chosen_at_startup(option, fresh);
}

/* A file that is read while half written may lack the password, which must not open the cache to
 * everyone. */
static bool keeps_password(const struct config *loaded, const struct config *fresh,
                           const struct config *running, struct error_text *err)
{
    return !*loaded->requirepass || !*running->requirepass || *fresh->requirepass ||
           fail(err, "a reload does not remove the password; use CONFIG SET or restart");
}

/* Holding every shard lock also keeps a CONFIG SET from running, and being lost, between the copy
 * into `running` and server_reconfigure(). */
static bool apply(struct server *server, struct store_session *session, const struct config *loaded,
                  const struct config *fresh, struct config *running, struct error_text *err)
{
    store_set_time(session, clock_now(&server->clock));
    store_lock_all(session);
    server_sync_config(server, running, &(unsigned){0});

    bool applied = keeps_password(loaded, fresh, running, err);

    for (const struct option *option = options; option->name; option++) {
        if (should_change(option, loaded, fresh))
            memcpy((char *)running + option->offset, field_of(option, fresh), option->size);
    }
    applied = applied && server_reconfigure(server, session, running, err);
    if (applied)
        log_set_level((enum log_level)running->loglevel);
    store_unlock(session);
    return applied;
}

static void log_change(const struct option *option, const struct config *loaded,
                       const struct config *fresh, const struct config *running)
{
    char value[MAX_CONFIG_TEXT] = "a new value";

    if (!is_secret(option))
        option_get(option, running, value);
    if (should_change(option, loaded, fresh))
        log_line(LOG_NOTICE, "%s changed to %s", option->name, *value ? value : "none");
    else if (!option->live && differs(option, running, fresh) &&
             !is_chosen_at_startup(option, fresh))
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
        log_change(option, &sources->loaded, &fresh, &running);
    sources->loaded = fresh;
    log_line(LOG_NOTICE, "reloaded the settings");
}
