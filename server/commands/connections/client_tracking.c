/* The subcommands of CLIENT for client-side caching. Declared in client_commands.h. */
#include "server/commands/connections/client_commands.h"
#include "server/dispatch/subscriber.h"
#include "server/push/channels.h"
#include "server/push/tracking.h"

#define MAX_PREFIXES 1024 /* each is compared with all the others, and with each key written */
#define OPTING (TRACKING_OPTIN | TRACKING_OPTOUT)

/* In the order of enum tracking_flag, from its second bit on. */
static const char *const option_words[] = {"bcast", "optin", "optout", "noloop", NULL};

struct tracking_options {
    unsigned flags;
    size_t prefixes;
    struct receiver *redirect; /* with a reference */
};

static unsigned flags_of(const struct call *call)
{
    const struct receiver *receiver = receiver_of(call_client(call));

    return receiver ? atomic_load(&receiver->tracking) : 0;
}

static bool redirect_or_error(struct call *call, struct slice text,
                              struct tracking_options *options)
{
    struct clients *clients = &call_server(call)->clients;
    int64_t id;

    if (options->redirect)
        return call_error(call, "ERR A client can only redirect to a single other client");
    if (!int_or_error(call, text, &id))
        return false;
    pthread_mutex_lock(&clients->mutex);

    struct client *target = clients_find_locked(clients, (uint64_t)id);
    struct receiver *receiver = target ? receiver_open(call_hub(call), target) : NULL;

    options->redirect = receiver ? receiver_retain(receiver) : NULL;
    pthread_mutex_unlock(&clients->mutex);
    return receiver ||
           call_error(call, "%s",
                      target ? OOM_ERROR : "ERR The client ID you want redirect to does not exist");
}

static bool options_or_error(struct call *call, struct tracking_options *options)
{
    for (size_t at = 3; at < call->argc; at++) {
        int word = slice_index(call->argv[at], option_words);

        if (word >= 0)
            options->flags |= TRACKING_BCAST << word;
        else if (slice_is(call->argv[at], "prefix") && ++at < call->argc)
            options->prefixes++;
        else if (at + 1 >= call->argc || !slice_is(call->argv[at], "redirect"))
            return call_error(call, SYNTAX_ERROR);
        else if (!redirect_or_error(call, call->argv[++at], options))
            return false;
    }
    return true;
}

static bool mode_or_error(struct call *call, const struct tracking_options *options)
{
    unsigned old = flags_of(call), flags = options->flags;

    if (options->prefixes && !(flags & TRACKING_BCAST))
        return call_error(call, "ERR PREFIX option requires BCAST mode to be enabled");
    if (old & TRACKING_ON && (old ^ flags) & TRACKING_BCAST)
        return call_error(call,
                          "ERR You can't switch BCAST mode on/off before disabling tracking for "
                          "this client, and then re-enabling it with a different mode.");
    if (flags & TRACKING_BCAST && flags & OPTING)
        return call_error(call, "ERR OPTIN and OPTOUT are not compatible with BCAST");
    if ((flags & OPTING) == OPTING)
        return call_error(call, "ERR You can't specify both OPTIN mode and OPTOUT mode");
    if (((flags | old) & OPTING) == OPTING)
        return call_error(call,
                          "ERR You can't switch OPTIN/OPTOUT mode before disabling tracking for "
                          "this client, and then re-enabling it with a different mode.");
    return true;
}

/* Returns the index of the first prefix among the options from `at` on, or argc. */
static size_t next_prefix(const struct call *call, size_t at)
{
    while (at < call->argc && !slice_is(call->argv[at], "prefix"))
        at += slice_is(call->argv[at], "redirect") ? 2 : 1;
    return MIN(at + 1, call->argc);
}

static bool no_overlap_or_error(struct call *call, struct slice prefix, struct slice other,
                                const char *which)
{
    return memcmp(prefix.data, other.data, MIN(prefix.len, other.len)) != 0 ||
           call_error(call,
                      "ERR Prefix '%.*s' overlaps with %s prefix '%.*s'. Prefixes for a single "
                      "client must not overlap.",
                      SLICE_ARGS(prefix, MAX_QUOTED), which, SLICE_ARGS(other, MAX_QUOTED));
}

static bool prefixes_or_error(struct call *call, const struct receiver *receiver, size_t count)
{
    const struct link *link;

    if (count + RELAXED_LOAD(receiver->link_counts[PREFIXES]) > MAX_PREFIXES)
        return call_error(call, "ERR too many prefixes (at most %d)", MAX_PREFIXES);
    for (size_t at = next_prefix(call, 3); at < call->argc; at = next_prefix(call, at + 1)) {
        TAILQ_FOREACH (link, &receiver->links[PREFIXES], in_receiver) {
            if (!no_overlap_or_error(call, call->argv[at], topic_text(link->topic), "an existing"))
                return false;
        }
        for (size_t later = next_prefix(call, at + 1); later < call->argc;
             later = next_prefix(call, later + 1)) {
            if (!no_overlap_or_error(call, call->argv[at], call->argv[later], "another provided"))
                return false;
        }
    }
    return true;
}

static bool link_prefix_or_error(struct call *call, struct receiver *receiver, struct slice prefix)
{
    struct hub *hub = call_hub(call);
    struct store_key name = channel_key(hub, prefix);

    return linked_or_error(call, hub_link(hub, receiver, PREFIXES, &name, NULL));
}

/* After a failure, the client has only the prefixes that it had before. */
static bool link_prefixes_or_error(struct call *call, struct receiver *receiver, size_t count)
{
    struct hub *hub = call_hub(call);
    size_t failed = next_prefix(call, 3);

    if (!count)
        return link_prefix_or_error(call, receiver, slice_of(""));
    while (failed < call->argc && link_prefix_or_error(call, receiver, call->argv[failed]))
        failed = next_prefix(call, failed + 1);
    if (failed == call->argc)
        return true;
    for (size_t at = next_prefix(call, 3); at < failed; at = next_prefix(call, at + 1)) {
        struct store_key name = channel_key(hub, call->argv[at]);

        hub_unlink(hub, receiver, PREFIXES, &name);
    }
    return false;
}

static bool switch_or_error(struct call *call, struct receiver *receiver,
                            struct tracking_options *options)
{
    if (slice_is(call->argv[2], "off")) {
        tracking_stop(call_hub(call), receiver);
        return true;
    }
    if (!slice_is(call->argv[2], "on"))
        return call_error(call, SYNTAX_ERROR);
    if (!mode_or_error(call, options) ||
        (options->flags & TRACKING_BCAST &&
         (!prefixes_or_error(call, receiver, options->prefixes) ||
          !link_prefixes_or_error(call, receiver, options->prefixes))))
        return false;
    tracking_start(call_hub(call), receiver, options->flags, options->redirect);
    options->redirect = NULL;
    return true;
}

void run_client_tracking(struct call *call)
{
    struct receiver *receiver = receiver_or_error(call);
    struct tracking_options options = {0};

    if (receiver && options_or_error(call, &options) && switch_or_error(call, receiver, &options))
        reply_ok(call->out);
    receiver_release(call_hub(call), options.redirect);
}

void run_client_caching(struct call *call)
{
    unsigned flags = flags_of(call);
    bool is_yes = slice_is(call->argv[2], "yes");

    if (!(flags & TRACKING_ON)) {
        call_error(call,
                   "ERR CLIENT CACHING can be called only when the client is in tracking mode "
                   "with OPTIN or OPTOUT mode enabled");
    } else if (!is_yes && !slice_is(call->argv[2], "no")) {
        call_error(call, SYNTAX_ERROR);
    } else if (!(flags & (is_yes ? TRACKING_OPTIN : TRACKING_OPTOUT))) {
        call_error(call, "ERR CLIENT CACHING %s is only valid when tracking is enabled in %s mode.",
                   is_yes ? "YES" : "NO", is_yes ? "OPTIN" : "OPTOUT");
    } else {
        receiver_of(call_client(call))->is_caching = true;
        reply_ok(call->out);
    }
}

int64_t client_redirect_id(const struct client *client)
{
    const struct receiver *receiver = receiver_of(client);

    return receiver && atomic_load(&receiver->tracking) & TRACKING_ON
               ? (int64_t)RELAXED_LOAD(receiver->redirect_id)
               : -1;
}

void run_client_getredir(struct call *call)
{
    reply_int(call->out, client_redirect_id(call_client(call)));
}

static void reply_flags(struct call *call, unsigned flags)
{
    const char *names[COUNT_OF(option_words) + 2] = {flags & TRACKING_ON ? "on" : "off"};
    size_t count = 1;

    for (size_t word = 0; option_words[word]; word++) {
        unsigned flag = flags & TRACKING_BCAST << word;

        if (flag)
            names[count++] = option_words[word];
        if (flag & OPTING && receiver_of(call_client(call))->is_caching)
            names[count++] = flag == TRACKING_OPTIN ? "caching-yes" : "caching-no";
    }
    if (flags & TRACKING_ON && flags & TRACKING_BROKEN)
        names[count++] = "broken_redirect";
    reply_set(call->out, count);
    for (size_t i = 0; i < count; i++)
        reply_string(call->out, names[i]);
}

void run_client_trackinginfo(struct call *call)
{
    const struct receiver *receiver = receiver_of(call_client(call));
    const struct link *link;

    reply_map(call->out, 3);
    reply_string(call->out, "flags");
    reply_flags(call, flags_of(call));
    reply_string(call->out, "redirect");
    run_client_getredir(call);
    reply_string(call->out, "prefixes");
    reply_array(call->out, receiver ? RELAXED_LOAD(receiver->link_counts[PREFIXES]) : 0);
    if (!receiver)
        return;
    TAILQ_FOREACH (link, &receiver->links[PREFIXES], in_receiver)
        reply_bulk(call->out, topic_text(link->topic));
}
