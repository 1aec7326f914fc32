#include "server/housekeeping.h"

#include <signal.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "server/base/log.h"
#include "server/core/totals.h"
#include "server/reload.h"
#include "store/invariant.h"

#define TICK_USEC 100000
#define LEAST_SLICE_USEC 250
#define MOST_SLICE_USEC 50000
#define SAMPLE_MSEC 1000

static void sample_rate(struct housekeeping *house, msec_t now)
{
    if (now - house->sampled_at < SAMPLE_MSEC)
        return;

    uint64_t commands = server_totals(house->server).total_commands_processed;
    uint64_t since = commands - (commands >= house->commands_then ? house->commands_then : 0);

    atomic_store(&house->server->ops_per_second,
                 since * 1000 / (uint64_t)(now - house->sampled_at));
    house->sampled_at = now;
    house->commands_then = commands;
}

static void on_tick(evutil_socket_t fd, short what, void *arg)
{
    struct housekeeping *house = arg;
    struct server *server = house->server;

    (void)fd, (void)what;
    clock_check(&server->clock);
    sample_rate(house, clock_now(&server->clock));
    store_tick(house->session);
    house->upkeep_due = true;
}

/* Upkeep gets its share of the time however slow the rounds between its slices are. */
static int64_t slice_usec(const struct housekeeping *house, int64_t now)
{
    int64_t away = house->yielded_at ? now - house->yielded_at : 0;

    return CLAMP(away / 2, LEAST_SLICE_USEC, MOST_SLICE_USEC);
}

bool housekeeping_step(void *context)
{
    struct housekeeping *house = context;

    if (!house->upkeep_due)
        return false;

    int64_t now = clock_usec(), end = now + slice_usec(house, now);

    store_set_time(house->session, clock_now(&house->server->clock));
    for (; house->upkeep_due && now < end; now = clock_usec())
        house->upkeep_due = store_upkeep(house->session);
    house->yielded_at = house->upkeep_due ? now : 0;
    return house->upkeep_due;
}

void housekeeping_on_reload(struct housekeeping *house, reload_fn *run, void *context)
{
    INVARIANT(house->hook_count < RELOAD_HOOKS_MAX);
    house->hooks[house->hook_count++] = (struct reload_hook){run, context};
}

static void reload(struct housekeeping *house)
{
    for (size_t i = 0; i < house->hook_count; i++)
        house->hooks[i].run(house->hooks[i].context, RELOAD_BEFORE);
    reload_settings(house->server, house->session, house->sources);
    for (size_t i = house->hook_count; i-- > 0;)
        house->hooks[i].run(house->hooks[i].context, RELOAD_AFTER);
}

static void on_signal(evutil_socket_t fd, short what, void *arg)
{
    struct housekeeping *house = arg;
    struct signalfd_siginfo signal;

    (void)what;
    if (read(fd, &signal, sizeof signal) != sizeof signal)
        return;
    if (signal.ssi_signo == SIGHUP) {
        reload(house);
        return;
    }
    log_line(LOG_NOTICE, "stopping: got %s", signal.ssi_signo == SIGINT ? "SIGINT" : "SIGTERM");
    server_stop(house->server);
}

void housekeeping_defer_reloads(void)
{
    sigset_t signals;

    sigemptyset(&signals);
    sigaddset(&signals, SIGHUP);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
}

bool housekeeping_start(struct housekeeping *house, struct server *server, struct sources *sources,
                        struct store_session *session, struct event_base *base)
{
    sigset_t signals;

    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGHUP);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);

    *house = (struct housekeeping){
        .server = server,
        .session = session,
        .sources = sources,
        .signal_fd = signalfd(-1, &signals, SFD_NONBLOCK | SFD_CLOEXEC),
        .sampled_at = server->started_at,
    };
    event_assign(&house->tick, base, -1, EV_PERSIST, on_tick, house);
    event_assign(&house->signal, base, house->signal_fd, EV_READ | EV_PERSIST, on_signal, house);
    return house->signal_fd >= 0 && event_add(&house->signal, NULL) == 0 &&
           event_add(&house->tick, &(struct timeval){.tv_usec = TICK_USEC}) == 0;
}

void housekeeping_close(struct housekeeping *house)
{
    if (house->server)
        close(house->signal_fd);
}
