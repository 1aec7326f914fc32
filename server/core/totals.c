#include "server/core/totals.h"

static struct counter_totals sum_lanes(const struct server *server)
{
    struct counter_totals totals = {0};

    for (const struct lane *lane = server->lanes; lane < server->lanes + server->lane_count;
         lane++) {
#define ADD(name, help) totals.name += RELAXED_LOAD(lane->counters.name);
        SERVER_COUNTERS(ADD)
#undef ADD
    }
    return totals;
}

struct counter_totals server_totals(struct server *server)
{
    pthread_mutex_lock(&server->mutex);
    struct counter_totals totals = sum_lanes(server);

#define SUBTRACT(name, help) totals.name -= server->at_reset.name;
    SERVER_COUNTERS(SUBTRACT)
#undef SUBTRACT
    pthread_mutex_unlock(&server->mutex);
    return totals;
}

static void sum_usage(const struct server *server, size_t command, uint64_t *totals)
{
    for (size_t field = 0; field < USAGE_FIELDS; field++) {
        totals[field] = 0;
        for (size_t i = 0; i < server->lane_count; i++)
            totals[field] += RELAXED_LOAD(server->lanes[i].usage.of[command][field]);
    }
}

void server_usage(struct server *server, size_t command, uint64_t totals[static USAGE_FIELDS])
{
    pthread_mutex_lock(&server->mutex);
    sum_usage(server, command, totals);
    for (size_t field = 0; field < USAGE_FIELDS; field++)
        totals[field] -= server->usage_at_reset[command][field];
    pthread_mutex_unlock(&server->mutex);
}

/* Only its worker may write a counter, so a reset just notes where they stand. */
void server_reset_counters(struct server *server)
{
    pthread_mutex_lock(&server->mutex);
    server->at_reset = sum_lanes(server);
    for (size_t command = 0; command < MOST_COMMANDS; command++)
        sum_usage(server, command, server->usage_at_reset[command]);
    pthread_mutex_unlock(&server->mutex);
}
