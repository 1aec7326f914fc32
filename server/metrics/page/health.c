#include "server/metrics/page/health.h"

#include "server/cluster/agent.h"
#include "server/cluster/cluster.h"
#include "server/metrics/page/html.h"
#include "server/replication/replication.h"

/* The limits are those of conf/prometheus-alerts.yml. */
#define RECENT_SECONDS 60
#define MAX_ERRORS_PER_SECOND 1
#define MAX_ERROR_SHARE 0.05
#define MAX_LAG_MSEC 10000
#define MAX_MISSED_PINGS 3

struct health {
    const struct metrics_context *context;
    struct output *out;
    struct replication_status replication;
    struct cluster_status cluster;
    bool has_trouble;
};

static void trouble_if(struct health *health, bool is_so, const char *text)
{
    if (is_so)
        output_printf(health->out, "<strong>%s</strong> ", text);
    health->has_trouble |= is_so;
}

static void write_count(struct output *out, double count, const char *after)
{
    html_figure(out, "", PLAIN_NUMBER, (double)round_nearest(count), after);
}

static void check_errors(struct health *health, const struct history *history)
{
    double errors = history_total(history, SERIES_ERRORS, RECENT_SECONDS);
    double refused = history_total(history, SERIES_OOM_ERRORS, RECENT_SECONDS);
    double requests = history_total(history, SERIES_REQUESTS, RECENT_SECONDS);
    bool has_many =
        errors > MAX_ERRORS_PER_SECOND * RECENT_SECONDS && errors > MAX_ERROR_SHARE * requests;

    trouble_if(health, refused > 0, "Requests are refused for want of memory:");
    trouble_if(health, refused <= 0 && has_many, "Requests fail:");
    if (refused <= 0 && !has_many)
        return;
    write_count(health->out, refused > 0 ? refused : errors, " in the last minute, while ");
    write_count(health->out, requests, " were run. ");
}

static void check_connections(struct health *health, const struct history *history)
{
    double rejected = history_total(history, SERIES_REJECTED_CONNECTIONS, RECENT_SECONDS);

    trouble_if(health, rejected > 0, "Connections are refused:");
    if (rejected > 0)
        write_count(health->out, rejected, " in the last minute. ");
}

static void check_service(struct health *health)
{
    const struct server *server = health->context->server;

    trouble_if(health, server_is_loading(server), "Loading: no key is served yet.");
    trouble_if(health, server_has_script(server, SCRIPT_SLOW), "Busy: a slow script is running.");
    trouble_if(health, health->context->now < atomic_load(&server->paused_until),
               "Clients are paused.");
    trouble_if(health, atomic_load(&server->service) == LACKS_REPLICAS,
               "Writes are refused: there are fewer replicas than min-replicas-to-write.");
}

static void check_replication(struct health *health)
{
    const struct replication_status *status = &health->replication;
    msec_t now = health->context->now;
    msec_t max_silence =
        health->context->config->repl_ping_replica_period * 1000 * MAX_MISSED_PINGS;

    trouble_if(health, replication_lag(status, now).msec > MAX_LAG_MSEC, "A replica lags.");
    if (!status->is_replica)
        return;
    trouble_if(health, status->has_lost_keys, "This replica lacks some of its primary's keys.");
    trouble_if(health, status->link == LINK_DOWN, "The link to the primary is down.");
    trouble_if(health, status->link == LINK_UP && replication_silence(status, now) > max_silence,
               "This replica lags.");
}

static void check_cluster(struct health *health)
{
    struct server *server = health->context->server;

    trouble_if(health, !cluster_is_up(&health->cluster), "The cluster is down.");
    if (!server->agent)
        return;

    struct agent_status agent = agent_status(server);

    trouble_if(health, !agent.has_lease, "This node has no lease in etcd.");
    trouble_if(health, agent.is_in_failsafe, "It serves on the word of the other nodes.");
    trouble_if(health, agent.is_leaving, "This node is leaving.");
}

static void write_seconds(struct output *out, const char *before, msec_t msec)
{
    msec_t seconds = msec / 1000;

    html_figure(out, before, SECONDS, (double)seconds, "");
}

static void write_role(const struct health *health)
{
    const struct replication_status *status = &health->replication;
    struct output *out = health->out;
    msec_t now = health->context->now;
    size_t copying = 0;

    if (status->is_replica) {
        html_markup(out, "Replica of ");
        html_text(out, slice_of(status->primary.host));
        output_printf(out, ":%d", status->primary.port);
        write_seconds(out, status->link == LINK_DOWN ? ", cut off for " : ", silent for ",
                      replication_silence(status, now));
    } else {
        html_markup(out, "Primary");
    }
    for (size_t i = 0; i < status->replica_count; i++)
        copying += !status->replicas[i].is_whole;
    if (status->replica_count)
        output_printf(out, ", with %zu replica%s", status->replica_count,
                      status->replica_count > 1 ? "s" : "");
    if (copying)
        output_printf(out, " (%zu copying)", copying);
    if (copying < status->replica_count) {
        struct replica_lag lag = replication_lag(status, now);

        write_seconds(out, ": lag ", lag.msec);
        html_figure(out, " and ", BYTES, (double)lag.bytes, "");
    }
    html_markup(out, ".");
}

static void write_cluster(struct output *out, const struct cluster_status *status)
{
    output_printf(out, " Cluster of %zu node%s: this one has %zu of %d slots", status->nodes,
                  status->nodes == 1 ? "" : "s", status->own_slots, SLOT_COUNT);
    if (status->assigned_slots < SLOT_COUNT)
        output_printf(out, ", and %zu have no owner", SLOT_COUNT - status->assigned_slots);
    html_markup(out, status->transfers ? ". Slots are being handed over." : ".");
}

void health_write(const struct metrics_context *context, const struct history *history)
{
    struct health health = {.context = context, .out = context->out};
    struct server *server = context->server;

    replication_get_status(server, &health.replication);
    html_markup(health.out, "<section class='wide' id='health'>");
    check_service(&health);
    check_errors(&health, history);
    check_connections(&health, history);
    check_replication(&health);
    if (server->routing) {
        health.cluster = cluster_status(server);
        check_cluster(&health);
    }
    if (!health.has_trouble)
        html_markup(health.out, "<b class='c2'>Healthy.</b> ");
    write_role(&health);
    if (server->routing)
        write_cluster(health.out, &health.cluster);
    html_markup(health.out, "</section>\n");
}
