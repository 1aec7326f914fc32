/* The parts of store_flush() and store_swap() that the journal needs too. */
#pragma once

#include "store/core/internal.h"

/* Call it once the tables `db` have become garbage. */
void session_finish_flush(struct store_session *session, unsigned db);
/* `count` is 1, or -1 to take back an earlier swap so that no watcher notices either. */
void session_swap_tables(struct store_session *session, unsigned a, unsigned b, int count);
