/* The workers' counts added up, since they were last reset. */
#pragma once

#include "server/core/server.h"

struct counter_totals server_totals(struct server *server);
void server_command_stats(struct server *server, size_t command,
                          uint64_t totals[static STAT_FIELDS]);
void server_reset_counters(struct server *server);
