#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "server/base/crash_report.h"
#include "server/base/log.h"
#include "server/base/memory.h"
#include "server/base/version.h"
#include "server/config/defaults.h"
#include "server/config/option.h"
#include "server/config/sources/load.h"
#include "server/crew.h"
#include "server/housekeeping.h"
#include "server/net/listener.h"
#include "server/service/watchdog.h"
#include "server/snapshot/snapshot.h"

#define OWN_DESCRIPTORS 32
#define DESCRIPTORS_PER_WORKER 6

struct daemon {
    struct server server;
    struct sources sources;
    struct config config;
    struct machine machine;
    struct reasons reasons;
    struct listeners listeners;
    struct crew crew;
    struct housekeeping house;
    struct notifier notifier;
    struct watchdog watchdog;
    struct snapshot snapshot;
};

/* Returns how many descriptors the process may have. */
static rlim_t raise_descriptor_limit(void)
{
    struct rlimit limit;

    getrlimit(RLIMIT_NOFILE, &limit);
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit.rlim_max, limit.rlim_max});
    getrlimit(RLIMIT_NOFILE, &limit);
    return limit.rlim_cur;
}

static void announce(const struct daemon *daemon, rlim_t descriptors)
{
    const struct config *config = &daemon->config;
    rlim_t own = OWN_DESCRIPTORS + (rlim_t)config->threads * DESCRIPTORS_PER_WORKER;
    char size[SIZE_TEXT_MAX];

    log_line(LOG_NOTICE, "plrud %s: maxmemory %s (%s), policy %s", PLRUD_VERSION,
             format_size(size, (size_t)config->maxmemory), daemon->reasons.maxmemory,
             config->policy->name);
    log_line(LOG_NOTICE, "threads %d (%s), shards %d (%s)", (int)config->threads,
             daemon->reasons.threads, (int)config->shards, daemon->reasons.shards);
    if (descriptors < (rlim_t)config->maxclients + own)
        log_line(LOG_WARNING, "the limit of %lu open files is too low for maxclients (%d)",
                 (unsigned long)descriptors, (int)config->maxclients);
    listeners_announce(&daemon->listeners);
}

static void reload_listeners(void *listeners, enum reload_phase phase)
{
    if (phase == RELOAD_AFTER)
        listeners_reload(listeners);
}

static void notify_reload(void *notifier, enum reload_phase phase)
{
    if (phase == RELOAD_BEFORE)
        notify_reloading(notifier);
    else
        notify_ready(notifier);
}

static bool start(struct daemon *daemon, struct cause *cause)
{
    struct server *server = &daemon->server;
    rlim_t descriptors = raise_descriptor_limit();

    if (!listeners_bind(&daemon->listeners, &daemon->config, cause) ||
        !server_open(server, &daemon->config, &daemon->machine, cause) ||
        !crew_open(&daemon->crew, server, cause) ||
        !snapshot_open(&daemon->snapshot, server, &daemon->notifier, cause))
        return false;

    const struct hand *first = &daemon->crew.hands[0];

    if (!housekeeping_start(&daemon->house, server, &daemon->sources, first->session,
                            worker_base(first->worker)) ||
        !watchdog_start(&daemon->watchdog, server, &daemon->notifier, worker_base(first->worker)))
        return fail(cause, "cannot watch for events: %s", strerror(errno));
    housekeeping_on_reload(&daemon->house, notify_reload, &daemon->notifier);
    housekeeping_on_reload(&daemon->house, reload_listeners, &daemon->listeners);
    if (!listeners_start(&daemon->listeners, server, worker_base(first->worker), cause) ||
        !crew_start(&daemon->crew, cause))
        return false;
    announce(daemon, descriptors);
    return snapshot_load(&daemon->snapshot, cause);
}

/* The store gives single pages back to the kernel, which would wipe their neighbours too. */
static bool check_page_size(struct cause *cause)
{
    size_t size = (size_t)getpagesize();

    return size <= STORE_PAGE_BYTES ||
           fail(cause, "this kernel has pages of %zu KiB, and plrud needs %zu KiB or less",
                size / KIB, STORE_PAGE_BYTES / KIB);
}

static bool choose_defaults(struct daemon *daemon, struct cause *cause)
{
    machine_inspect(&daemon->machine, "");
    return defaults_choose(&daemon->config, &daemon->machine, &daemon->reasons, cause);
}

static bool check_certificate(struct daemon *daemon, struct cause *cause)
{
    struct store_session *session = store_session_open(daemon->server.store);

    if (!session)
        return fail(cause, "out of memory");
    memory_attach(session);

    struct tls_context *context = tls_context_open(&daemon->config, cause);

    tls_context_close(context);
    store_session_close(session);
    return context;
}

/* Goes as far towards a start as it can without taking a port from a running server. */
static bool check(struct daemon *daemon, struct cause *cause)
{
    if (!check_page_size(cause) || !choose_defaults(daemon, cause))
        return false;

    bool has_tls = daemon->config.tls_port;
    bool valid = (!has_tls || tls_load_library(cause)) &&
                 server_open(&daemon->server, &daemon->config, &daemon->machine, cause) &&
                 (!has_tls || check_certificate(daemon, cause));

    server_close(&daemon->server);
    if (valid)
        puts("The configuration is valid.");
    return valid;
}

static bool serve(struct daemon *daemon, struct cause *cause)
{
    if (!check_page_size(cause) || !choose_defaults(daemon, cause))
        return false;

    notifier_open(&daemon->notifier);

    bool ok = start(daemon, cause);
    bool serves = ok && !atomic_load(&daemon->server.stopping);

    if (serves) {
        notify_ready(&daemon->notifier);
        worker_run(daemon->crew.hands[0].worker, daemon->crew.hands[0].session, housekeeping_step,
                   &daemon->house);
    }
    if (ok)
        notify_stopping(&daemon->notifier);
    server_stop(&daemon->server);
    crew_join(&daemon->crew);
    listeners_stop(&daemon->listeners);
    crew_close(&daemon->crew);
    housekeeping_close(&daemon->house);
    listeners_close(&daemon->listeners); /* so that clients are refused during the save, not hung */
    if (serves)
        ok = snapshot_save(&daemon->snapshot, cause);
    snapshot_close(&daemon->snapshot);
    server_close(&daemon->server);
    notifier_close(&daemon->notifier);
    return ok;
}

int main(int argc, char **argv)
{
    static struct daemon daemon; /* too large for the stack's share of the limit */
    struct cause cause;
    enum task task;

    crash_report_install();
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    housekeeping_defer_reloads();
    daemon.sources = (struct sources){.args = argv + (argc > 0), .environment = environ};
    if (!config_load(&daemon.config, &daemon.sources, &task, &cause) ||
        (task == TASK_CHECK && !check(&daemon, &cause)) ||
        (task == TASK_SERVE && !serve(&daemon, &cause))) {
        log_line(LOG_ERROR, "%s", cause.text);
        return EXIT_FAILURE;
    }
    if (task == TASK_HELP)
        flags_print_help(stdout);
    else if (task == TASK_VERSION)
        puts("plrud " PLRUD_VERSION);
    return EXIT_SUCCESS;
}
