/* CONFIG: reading and changing the options while serving. */
#include <sys/stat.h>

#include "protocol/glob.h"
#include "server/commands/admin/config_rewrite.h"
#include "server/commands/admin/name_pattern.h"
#include "server/commands/families.h"
#include "server/config/options.h"
#include "server/dispatch/call_context.h"
#include "server/dispatch/user_sources.h"
#include "server/net/certificate.h"
#include "server/replication/replication.h"
#include "server/state/server.h"
#include "server/system/log.h"

#define SET_FAILED "ERR CONFIG SET failed (possibly related to argument '%.*s') - %s"

/* Marks the options whose names match, in any letter case. */
static bool select_or_error(struct call *call, struct slice text, bool *selected)
{
    struct name_pattern pattern;

    if (!name_pattern_or_error(call, text, &pattern))
        return false;
    for (size_t i = 0; options[i].name; i++)
        selected[i] |= glob_matches(&pattern.glob, slice_of(options[i].name));
    return true;
}

static bool is_restated(const struct option *option, const struct config *config,
                        struct slice value)
{
    char present[MAX_CONFIG_TEXT];

    option_get(option, config, present);
    return option->may_be_restated && slice_is(value, present);
}

static void run_get(struct call *call)
{
    bool selected[MAX_CONFIG_OPTIONS] = {false};
    char value[MAX_CONFIG_TEXT];
    size_t pairs = 0;

    for (size_t at = 2; at < call->argc; at++) {
        if (!select_or_error(call, call->argv[at], selected))
            return;
    }
    for (size_t i = 0; options[i].name; i++) {
        if (selected[i]) {
            option_get(&options[i], call_config(call), value);
            reply_string(call->out, options[i].name);
            reply_string(call->out, value);
            pairs++;
        }
    }
    reply_wrap_map(call->out, call->reply_start, pairs);
}

static bool is_for_tls(const struct option *option)
{
    return slice_starts_with(slice_of(option->name), "tls-");
}

/* Reading a pipe or a device might never end, and CONFIG SET holds every shard. */
static bool check_path(const struct option *option, const struct config *config,
                       struct error_text *err)
{
    const char *path = (const char *)config + option->offset;
    struct stat status;

    if (option->kind == &kind_path && stat(path, &status) == 0 && !S_ISREG(status.st_mode) &&
        !S_ISDIR(status.st_mode))
        return fail(err, "'%s' is not a regular file", path);
    return true;
}

static bool change_or_error(struct call *call, size_t at, struct config *config)
{
    struct slice name = call->argv[at];
    const struct option *option = option_find(name);
    struct error_text err;

    if (!option)
        return call_error(call, "ERR Unknown option or number of arguments for CONFIG SET - '%.*s'",
                          SLICE_ARGS(name, MAX_QUOTED));
    if (option->kind == &kind_path && !is_for_tls(option))
        return call_error(call, SET_FAILED, SLICE_ARGS(name, MAX_QUOTED),
                          "can't set protected config");
    if (!option->live && !is_restated(option, config, call->argv[at + 1]))
        return call_error(call, SET_FAILED, SLICE_ARGS(name, MAX_QUOTED),
                          "can't set immutable config");
    for (size_t earlier = 2; earlier < at; earlier += 2) {
        if (option_find(call->argv[earlier]) == option)
            return call_error(call, SET_FAILED, SLICE_ARGS(name, MAX_QUOTED),
                              "duplicate parameter");
    }
    if (!option_set(option, config, call->argv[at + 1], &err) || !check_path(option, config, &err))
        return call_error(call, SET_FAILED, SLICE_ARGS(name, MAX_QUOTED), err.text);
    return true;
}

/* A client that sets Redis's 0 asks for no limit, so auto must not lower the limit and evict. */
static bool resolve_maxmemory(struct call *call, struct config *config, int64_t current,
                              struct error_text *err)
{
    struct default_reasons reasons;
    char size[MAX_SIZE_TEXT];

    if (config->maxmemory != AUTO)
        return true;
    if (!defaults_choose(config, &call_server(call)->machine, &reasons, err))
        return false;
    config->maxmemory = MAX(config->maxmemory, current);
    log_line(LOG_NOTICE, "CONFIG SET takes maxmemory 0 as auto, and asks for %s (%s)",
             format_size(size, (size_t)config->maxmemory),
             config->maxmemory == current ? "as before" : reasons.maxmemory);
    return true;
}

/* Setting a TLS option reads the certificate's files again, even if their names are the same. */
static bool reconfigure(struct call *call, const struct config *config, struct error_text *err)
{
    struct server *server = call_server(call);
    struct tls_context *context = NULL;
    struct user *users = NULL;
    bool sets_tls = false;

    for (size_t at = 2; at < call->argc; at += 2)
        sets_tls |= is_for_tls(option_find(call->argv[at]));
    if (sets_tls && (config->tls_port || config->memcached_tls_port) &&
        !(context = tls_context_open(config, err)))
        return false;
    if ((strcmp(config->requirepass, server->config.requirepass) != 0 &&
         !users_from_password(&users, call_context(call)->registry, server->users.default_user,
                              config->requirepass, err)) ||
        !server_reconfigure(server, call->store, config, err)) {
        user_list_free(users);
        tls_context_close(context);
        return false;
    }
    if (users)
        users_update(&server->users, &server->clients, users, false);
    if (context) {
        certificate_set(server, context);
        log_line(LOG_NOTICE, "reloaded the TLS certificate");
    }
    return true;
}

static void run_set(struct call *call)
{
    struct config config;
    struct error_text err;

    if (call->argc % 2) {
        call_error(call, SYNTAX_ERROR);
        return;
    }
    server_sync_config(call_server(call), &config, &(unsigned){0});

    int64_t maxmemory = config.maxmemory;

    for (size_t at = 2; at < call->argc; at += 2) {
        if (!change_or_error(call, at, &config))
            return;
    }

    bool is_resolved = resolve_maxmemory(call, &config, maxmemory, &err);

    /* A policy that cannot evict every key needs its floor first, which a new limit may bring. */
    if (is_resolved && config.maxmemory == call_config(call)->maxmemory &&
        !store_prepare_policy(call->store, config.policy) && call_has_paused(call))
        return;
    if (is_resolved && reconfigure(call, &config, &err))
        reply_ok(call->out);
    else
        call_error(call, SET_FAILED, SLICE_ARGS(call->argv[2], MAX_QUOTED), err.text);
    call_sync_config(call);
    replication_configure(call_server(call), call_config(call));
    log_set_level((enum log_level)call_config(call)->loglevel);
}

/* Sentinel ignores the reply, so a failure is logged too. */
static void run_rewrite(struct call *call)
{
    struct server *server = call_server(call);
    struct error_text err;

    if (!server->sources || !server->sources->last_file) {
        call_error(call, "ERR The server is running without a config file");
    } else if (config_rewrite(server, &err)) {
        reply_ok(call->out);
    } else {
        log_line(LOG_WARNING, "CONFIG REWRITE of %s: %s", server->sources->last_file, err.text);
        call_error(call, "ERR Rewriting config file: %s", err.text);
    }
}

static void run_resetstat(struct call *call)
{
    call_publish_reads(call); /* those of its transaction so far */
    server_reset_counters(call_server(call));
    store_reset_counters(call->store);
    reply_ok(call->out);
}

static const struct command subcommands[] = {
    {"config|get", run_get, -3, ADMIN, .usage = "pattern [pattern ...]",
     .summary = "Get the values of options"},
    {"config|set", run_set, -4, ADMIN | ALL_SHARDS | HAS_SECRETS,
     .usage = "option value [option value ...]", .summary = "Change options, all or none"},
    {"config|rewrite", run_rewrite, 2, ADMIN | ALL_SHARDS,
     .summary = "Save the role, and changed options and users, in the file"},
    {"config|resetstat", run_resetstat, 2, ADMIN | ALL_SHARDS,
     .summary = "Set the counters of INFO to zero"},
    HELP_OF("config"),
    {0},
};

const struct command config_commands[] = {
    {"config", .arity = -2, .summary = "Work on the options", .subcommands = subcommands},
    {0},
};
