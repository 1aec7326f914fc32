#include "server/dispatch/permissions.h"

#include <stdio.h>

#include "server/dispatch/request_keys.h"
#include "server/push/tracking.h"

/* The log. */

static const char *const nouns[] = {[COMMAND_DENIED] = "command",
                                    [KEY_DENIED] = "key",
                                    [CHANNEL_DENIED] = "channel",
                                    [LOGIN_DENIED] = "auth"};

static void record(struct call *call, enum verdict_reason reason, struct slice object,
                   struct slice user)
{
    const struct call_context *context = call_context(call);
    bool is_in_multi = context->is_in_exec || RELAXED_LOAD(context->client->queued_plus_one);
    struct denial denial = {nouns[reason], is_in_multi ? "multi" : "toplevel",
                            .updated_at = call->now};
    char line[MAX_CLIENT_LINE];
    struct output client = output_fixed(line, sizeof line), *out = call->out;

    counter_add(&context->counters->acl_access_denied_auth, reason == LOGIN_DENIED);
    counter_add(&context->counters->acl_access_denied_cmd, reason == COMMAND_DENIED);
    counter_add(&context->counters->acl_access_denied_key, reason == KEY_DENIED);
    counter_add(&context->counters->acl_access_denied_channel, reason == CHANNEL_DENIED);
    if (context->is_in_script)
        denial.context = "lua";
    call->out = &client;
    if (context->describe_client)
        context->describe_client(call, context->client);
    call->out = out;
    snprintf(denial.object, sizeof denial.object, "%.*s", SLICE_ARGS(object, sizeof denial.object));
    snprintf(denial.user, sizeof denial.user, "%.*s", SLICE_ARGS(user, sizeof denial.user));
    snprintf(denial.client, sizeof denial.client, "%.*s", (int)MAX(client.len, 1) - 1, line);
    denials_add(&context->server->denials, &denial,
                MIN((size_t)call_config(call)->acllog_max_len, MAX_DENIALS));
}

/* A client's user. */

/* Takes over a reference to the user. */
static void set_user(struct server *server, struct client *client, struct user *user)
{
    struct user *old = client->user;
    bool has_receiver = receiver_of(client);

    pthread_mutex_lock(&server->clients.mutex);
    if (has_receiver)
        pthread_mutex_lock(&server->hub->mutex);
    client->user = user;
    if (has_receiver)
        pthread_mutex_unlock(&server->hub->mutex);
    atomic_store(&client->is_checked, client_needs_auth(client) || !user->is_unrestricted ||
                                          atomic_load(&user->is_replaced));
    pthread_mutex_unlock(&server->clients.mutex);
    if (has_receiver && user != old)
        tracking_note_new_user(server->hub, receiver_of(client));
    user_release(old);
}

void log_out(struct server *server, struct client *client)
{
    struct user *user = users_get(&server->users, &server->clients, slice_of(DEFAULT_USER));

    client->authenticated = !user_needs_password(user);
    set_user(server, client, user);
}

bool log_in(struct call *call, struct slice name, struct slice password)
{
    struct server *server = call_server(call);
    char hash[PASSWORD_HASH_LEN + 1];

    password_hash(password, hash);

    struct user *user = users_get(&server->users, &server->clients, name);

    if (!user || !user_accepts(user, hash)) {
        user_release(user);
        record(call, LOGIN_DENIED, slice_of("AUTH"), name);
        return false;
    }
    call_client(call)->authenticated = true;
    set_user(server, call_client(call), user);
    return true;
}

static bool allows_subscriptions(const struct user *user, const struct receiver *receiver)
{
    const struct link *link;

    for (enum interest kind = CHANNELS; receiver && kind <= SHARD_CHANNELS; kind++) {
        TAILQ_FOREACH (link, &receiver->links[kind], in_receiver) {
            struct slice name = topic_text(link->topic);
            const struct selector *selector = &user->root;

            while (selector && !selector_allows_channel(selector, name, kind == PATTERNS))
                selector = selector->next;
            if (!selector)
                return false;
        }
    }
    return true;
}

RARE bool follow_user(struct server *server, struct client *client)
{
    struct user *latest = user_latest(client->user);

    if (latest && allows_subscriptions(latest, receiver_of(client))) {
        set_user(server, client, user_retain(latest));
        return true;
    }
    if (!client->quitting)
        atomic_store(&client->close_asap, true);
    return false;
}

/* Checks. */

static bool allows_command(const struct selector *selector, const struct request *request)
{
    if (selector->commands[request->id] || request->command->flags & NO_AUTH)
        return true;
    for (const struct rule *rule = selector->rules[COMMAND_RULES]; rule; rule = rule->next) {
        if (rule->first_arg_of == request->id + 1 && request->argc > 1 &&
            slice_is(request->argv[1], strchr(rule->text, '|') + 1))
            return true;
    }
    return false;
}

/* For a command whose row has ANY_KEY. */
static bool allows_unnamed_keys(const struct selector *selector, const struct request *request)
{
    const struct command *command = request->command;
    struct slice prefix = {0};

    if (command->pattern_at && command->pattern_at < request->argc)
        prefix = glob_prefix(request->argv[command->pattern_at]);
    return selector_allows_prefix(selector, prefix, access_for(command->keys.use));
}

static struct verdict check_selector(const struct selector *selector, const struct request *request)
{
    const struct command *command = request->command;

    if (!allows_command(selector, request))
        return (struct verdict){COMMAND_DENIED, 0};
    if (!command->keys.step && command->keys.use && !allows_unnamed_keys(selector, request))
        return (struct verdict){KEY_DENIED, 0};
    for (struct key_arg key = {0}; request_next_key(request, &key) && key.use != USE_CHANNEL;) {
        if (!selector_allows_key(selector, request->argv[key.at], access_for(key.use)))
            return (struct verdict){KEY_DENIED, key.at};
    }
    for (size_t at = 1; command->channels && at < request->argc; at++) {
        if (!selector_allows_channel(selector, request->argv[at],
                                     command->channels == ALL_CHANNEL_PATTERNS))
            return (struct verdict){CHANNEL_DENIED, at};
        if (command->channels == ONE_CHANNEL)
            break;
    }
    return (struct verdict){ALLOWED, 0};
}

OUT_OF_LINE struct verdict user_check_request(const struct user *user,
                                              const struct request *request)
{
    struct verdict worst = {ALLOWED, 0};

    for (const struct selector *selector = user ? &user->root : NULL; selector;
         selector = selector->next) {
        struct verdict verdict = check_selector(selector, request);

        if (verdict.reason == ALLOWED)
            return verdict;
        if (verdict.reason > worst.reason ||
            (verdict.reason == worst.reason && verdict.at > worst.at))
            worst = verdict;
    }
    return worst;
}

/* A short cut for most requests. */
static bool is_plainly_allowed(const struct user *user, const struct request *request)
{
    unsigned access = user->plain_access[request->id];

    return access && request->keys_end == 2 &&
           selector_allows_prefix(&user->root, request->argv[1], access);
}

enum refusal check_permission(const struct call *call, const struct request *request)
{
    struct client *client = call_client(call);

    /* A transaction that deletes its own user runs to its end, under the old version. */
    if (!update_user(call_server(call), client) && !client->quitting)
        return NO_PASSWORD;
    if (client_needs_auth(client))
        return request->command->flags & NO_AUTH ? ACCEPTED : NO_PASSWORD;
    if (is_plainly_allowed(client->user, request))
        return ACCEPTED;
    return user_check_request(client->user, request).reason == ALLOWED ? ACCEPTED : NO_PERMISSION;
}

static struct request request_of(const struct call *call)
{
    struct request request = {.argc = call->argc, .argv = call->argv};

    request_resolve(&request, call_context(call)->registry);
    return request;
}

bool call_may_read_any_key(const struct call *call)
{
    const struct user *user = call_client(call)->user;

    if (!user || user->is_unrestricted)
        return true;

    struct request request = request_of(call);

    for (const struct selector *selector = &user->root; selector; selector = selector->next) {
        if (selector_allows_prefix(selector, slice_of(""), READ_ACCESS) &&
            check_selector(selector, &request).reason == ALLOWED)
            return true;
    }
    return false;
}

/* Denials. */

static struct slice object_of(struct verdict verdict, const struct request *request)
{
    size_t at = verdict.at ? verdict.at : request->command->pattern_at;

    if (verdict.reason == COMMAND_DENIED)
        return slice_of(request->command->name);
    return at ? request->argv[at] : slice_of("*");
}

void describe_denial(struct error_text *text, const struct user *user,
                     const struct request *request, bool names_object)
{
    struct verdict verdict = user_check_request(user, request);
    struct slice object = object_of(verdict, request);

    if (verdict.reason == COMMAND_DENIED || names_object)
        fail(text, "User %.*s has no permissions to %s the '%.*s' %s", MAX_QUOTED, user->name,
             verdict.reason == COMMAND_DENIED ? "run" : "access", SLICE_ARGS(object, MAX_QUOTED),
             nouns[verdict.reason]);
    else
        fail(text, "No permissions to access a %s", nouns[verdict.reason]);
}

void record_denial(struct call *call, const struct request *request)
{
    const struct user *user = call_client(call)->user;
    struct verdict verdict = user_check_request(user, request);

    record(call, verdict.reason, object_of(verdict, request), slice_of(user->name));
}

void deny_call(struct call *call, struct error_text *error)
{
    static const char *const in_exec[] = {
        [COMMAND_DENIED] = "execute the command or subcommand",
        [KEY_DENIED] = "touch the specified keys",
        [CHANNEL_DENIED] = "access one of the channels used as arguments",
    };
    const struct user *user = call_client(call)->user;
    struct request request = request_of(call);

    record_denial(call, &request);
    describe_denial(error, user, &request, false);
    if (call_context(call)->is_in_script)
        fail(error, "ERR ACL failure in script: %s", error->text);
    else if (call_context(call)->is_in_exec)
        fail(error,
             "NOPERM ACLs rules changed between the moment the transaction was accumulated and the "
             "EXEC call. This command is no longer allowed for the following reason: no permission "
             "to %s",
             in_exec[user_check_request(user, &request).reason]);
    else
        fail(error, "NOPERM %s", error->text);
}
