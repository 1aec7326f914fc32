#include "server/metrics/page/key_tables.h"

#include "server/dispatch/call.h"
#include "server/metrics/page/html.h"

#define MAX_ROWS 10
#define MAX_STALE_MSEC 30000

void key_tables_gather(struct key_tables *tables, struct samples *samples,
                       struct store_session *session, msec_t now)
{
    struct size_scan *scan = samples_size_scan(samples);
    /* The page reloads itself. It shows the whole scan that its last load started, in preference to
     * the first slice of the next. */
    bool shows_last = size_scan_is_fresh(scan, session, now - MAX_STALE_MSEC);

    if (!shows_last)
        size_scan_request(scan, session, now);
    tables->scanned = size_scan_share(scan);
    tables->big = *size_scan_big_keys(scan, session);
    samples_prefixes(samples, &tables->prefixes);
    samples_hot_keys(samples, &tables->hot);
    if (shows_last)
        size_scan_request(scan, session, now);
}

/* `columns` are the headings, with a <th> between them. */
static void begin_table(struct output *out, const char *attributes, const char *title,
                        double scanned, const char *columns)
{
    output_printf(out, "<section %s><h2>%s", attributes, title);
    if (scanned < 1)
        html_figure(out, " <span>from ", RATIO, scanned, " of the keys so far</span>");
    output_printf(out, "</h2><table><tr><th>%s\n", columns);
}

static void end_table(struct output *out, size_t rows)
{
    html_markup(out, rows ? "</table></section>\n" : "</table><p>None yet.</p></section>\n");
}

static void begin_row(struct output *out, struct slice name)
{
    html_markup(out, "<tr><td>");
    html_text(out, name);
}

static void write_cell(struct output *out, enum quantity quantity, double value)
{
    html_figure(out, "<td>", quantity, quantity == RATIO ? value : (double)round_nearest(value),
                "");
}

static void write_prefixes(struct output *out, const struct prefixes *table, double scanned)
{
    begin_table(out, "id='prefixes' class='wide'", "Prefixes", scanned,
                "Prefix<th>Keys<th>Memory<th>Without TTL<th>Reads in 10 min<th>Hit ratio");
    for (size_t i = 0; i < MIN(table->count, MAX_ROWS); i++) {
        const struct prefix *row = &table->rows[i];

        begin_row(out, prefix_name_text(&row->name));
        write_cell(out, PLAIN_NUMBER, row->sums[SUM_KEYS]);
        write_cell(out, BYTES, row->sums[SUM_BYTES]);
        write_cell(out, RATIO, prefix_ratio(row, SUM_WITHOUT_TTL, SUM_KEYS));
        write_cell(out, PLAIN_NUMBER, row->sums[SUM_READS]);
        write_cell(out, RATIO, prefix_ratio(row, SUM_HITS, SUM_READS));
    }
    end_table(out, table->count);
}

static void write_hot_keys(struct output *out, const struct hot_list *list)
{
    begin_table(out, "id='hot'", "Hot keys", 1, "Key<th>DB<th>Requests in 1 min<th>Share");
    for (size_t i = 0; i < MIN(list->count, MAX_ROWS); i++) {
        const struct hot_key *key = &list->keys[i];

        begin_row(out, key_name_text(&key->name));
        write_cell(out, PLAIN_NUMBER, key->name.db);
        write_cell(out, PLAIN_NUMBER, key->requests);
        write_cell(out, RATIO, key->requests / list->requests);
    }
    end_table(out, list->count);
}

static void write_big_keys(struct output *out, const struct big_list *list, double scanned)
{
    begin_table(out, "id='big'", "Big keys", scanned, "Key<th>DB<th>Type<th>Memory");
    for (size_t i = 0; i < MIN(list->count, MAX_ROWS); i++) {
        const struct big_key *key = &list->keys[i];

        begin_row(out, key_name_text(&key->name));
        write_cell(out, PLAIN_NUMBER, key->name.db);
        output_printf(out, "<td>%s", type_name(key->type));
        write_cell(out, BYTES, (double)key->bytes);
    }
    end_table(out, list->count);
}

void key_tables_write(struct output *out, const struct key_tables *tables)
{
    write_prefixes(out, &tables->prefixes, tables->scanned);
    write_hot_keys(out, &tables->hot);
    write_big_keys(out, &tables->big, tables->scanned);
}
