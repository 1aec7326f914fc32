/* The status page: one HTML document, with no script and nothing else to fetch. */
#pragma once

#include "server/metrics/history.h"
#include "server/metrics/metrics.h"
#include "server/metrics/page/key_tables.h"

/* Has the browser refuse any script or request, should a key's name ever get in as markup. */
#define STATUS_PAGE_POLICY "default-src 'none'; style-src 'unsafe-inline'; img-src data:"

/* `tables` is NULL if key names must not be shown. */
void status_page_write(const struct metrics_context *context, const struct history *history,
                       const struct key_tables *tables);
