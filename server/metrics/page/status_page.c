#include "server/metrics/page/status_page.h"

#include "server/metrics/page/charts.h"
#include "server/metrics/page/health.h"
#include "server/metrics/page/html.h"
#include "server/version.h"

#define MIN_GAIN 0.01 /* in the hit ratio; less is within the forecast's error */

/* The empty icon keeps the browser from asking for one. */
static const char head[] =
    "<!DOCTYPE html>\n<html lang='en'><meta charset='utf-8'><title>plrud</title>\n"
    "<meta name='viewport' content='width=device-width'>\n"
    "<link rel='icon' href='data:,'><style>\n"
    ":root{color-scheme:light dark;--page:#f4f5f7;--card:#fff;--ink:#1c2330;--dim:#5f6b7c;"
    "--rule:#dfe3e9;--bad:#c22f2f}\n"
    "@media(prefers-color-scheme:dark){:root{--page:#14171c;--card:#1e232b;--ink:#e4e8ee;"
    "--dim:#98a3b3;--rule:#343c48;--bad:#ff8a80}}\n"
    ".c0{color:#2f7bd9}.c1{color:#d9730d}.c2{color:#2a9d78}.c3{color:#9367cf}.c4{color:#c9567f}"
    ".c5{color:#7d8896}.c6{color:var(--rule)}\n"
    "body{max-width:1160px;margin:auto;padding:16px;font:14px/1.4 system-ui,sans-serif;"
    "background:var(--page);color:var(--ink)}\n"
    "main{display:grid;gap:12px;grid-template-columns:repeat(auto-fit,minmax(min(420px,100%),1fr))}"
    "\n"
    "section{padding:12px 16px;border:1px solid var(--rule);border-radius:6px;"
    "background:var(--card);overflow-x:auto}.wide{grid-column:1/-1}\n"
    "h1{margin:0 0 12px;font-size:22px}h2{margin:0 0 6px;font-size:15px}p{margin:8px 0 0}\n"
    "h1,h2{display:flex;flex-wrap:wrap;align-items:baseline;column-gap:12px}\n"
    "span{font-size:14px;font-weight:400;color:var(--dim)}strong,#note{color:var(--bad)}\n"
    "#note:not(:empty){position:fixed;left:0;right:0;bottom:0;padding:8px 16px;"
    "border-top:1px solid var(--rule);background:var(--card)}\n"
    "#health{overflow-wrap:anywhere}svg{display:block;width:100%;overflow:visible}\n"
    ".history{width:calc(100% - 66px);margin:16px 14px 22px 52px}.forecast{margin:26px 0 40px}\n"
    "text{font-size:11px;fill:var(--dim);text-anchor:middle}.y{text-anchor:end}"
    "tspan{fill:var(--ink)}\n"
    "path{vector-effect:non-scaling-stroke}.grid{stroke:var(--rule)}circle,rect{fill:currentColor}"
    "\n"
    ".line{fill:none;stroke:currentColor;stroke-width:1.8;stroke-linecap:round;"
    "stroke-linejoin:round}\n"
    "table{width:100%;border-collapse:collapse;font-variant-numeric:tabular-nums}\n"
    "th,td{padding:2px 0 2px 14px;text-align:right}td{white-space:nowrap}"
    "th{font-weight:400;color:var(--dim)}tr+tr{border-top:1px solid var(--rule)}\n"
    "tr>:first-child{width:55%;padding-left:0;text-align:left;white-space:pre-wrap}\n"
    "[id] td:first-child{min-width:16ch;max-width:0;font:13px/1.5 monospace;overflow-wrap:anywhere;"
    "overflow:hidden}\n"
    "@media(max-width:520px){body{padding:8px}section{padding:10px}}\n"
    "</style>\n";

/* Updates the page in place, since a reload would lose what the reader has selected or scrolled to.
 * STATUS_PAGE_POLICY has its hash. */
static const char script[] =
    "<script>\n"
    "const sections = page => page.querySelectorAll('section');\n"
    "const note = text => document.getElementById('note').textContent = text;\n"
    "async function update() {\n"
    "  const response = await fetch('', {signal: AbortSignal.timeout(5000)});\n"
    "  const next = new DOMParser().parseFromString(await response.text(), 'text/html');\n"
    "  if (!next.getElementById('note')) throw response;\n"
    "  if (!getSelection().isCollapsed) return note('Paused while text is selected.');\n"
    "  const scrolled = Array.from(sections(document), section => section.scrollLeft);\n"
    "  const top = scrollY;\n"
    "  document.body.replaceWith(next.body);\n"
    "  sections(document).forEach((section, i) => section.scrollLeft = scrolled[i]);\n"
    "  scrollTo(scrollX, top);\n"
    "}\n"
    "setInterval(() => update().catch(() => {\n"
    "  note('Out of date: the server does not answer.');\n"
    "  document.querySelector('#health .c2')?.remove();\n"
    "}), 10000);\n"
    "</script>\n";

static void write_heading(const struct metrics_context *context)
{
    struct output *out = context->out;
    msec_t uptime = (context->now - context->server->started_at) / 1000;

    html_markup(out, "<h1>plrud <span>" PLRUD_VERSION "</span>");
    html_figure(out, " <span>up ", SECONDS, (double)uptime, "</span>");
    html_figure(out, " <span>keys: ", PLAIN_NUMBER, (double)metrics_key_count(context->store),
                "</span>");
    html_figure(out, " <span>clients: ", PLAIN_NUMBER,
                (double)atomic_load(&context->server->clients.count), "</span>");
    output_printf(out, " <span>policy: %s</span> <span id='note'></span></h1>\n",
                  context->config->policy->name);
}

static void write_savings(struct output *out, size_t saved, size_t dataset)
{
    if (!saved) {
        html_markup(out, "<p>Compression saves nothing at present.</p>");
        return;
    }
    html_figure(out, "<p>Compression saves <b>", BYTES, (double)saved, "</b>: ");
    html_figure(out, "without it, these keys and values would take ", BYTES,
                (double)(dataset + saved), ".</p>");
}

static void write_memory(const struct metrics_context *context)
{
    const struct store_stats *store = context->store;
    struct memory_use memory = metrics_memory_use(context->server, store);
    struct output *out = context->out;
    /* A maxmemory that has just been lowered is less than what is used. */
    size_t whole = MAX((size_t)context->config->maxmemory, memory.used), start = 0;
    size_t for_compression = MIN(store->compression.heap_bytes, store->heap_bytes);
    const struct {
        const char *name;
        size_t bytes;
    } uses[] = {
        {"Keys and values", memory.dataset},
        {"Holes among them", store->hole_bytes},
        {"Index", store->index_bytes},
        {"Clients, scripts and messages", store->heap_bytes - for_compression},
        {"Compression's dictionaries and code", for_compression},
        {"Program", context->server->program_bytes},
        {"Free", whole - memory.used},
    };

    html_figure(out, "<section><h2>Memory <span><b class='c0'>", BYTES, (double)memory.used,
                "</b>");
    html_figure(out, " of ", BYTES, (double)context->config->maxmemory, "</span></h2>");
    html_markup(out, "<svg height='16' role='img' aria-label='Memory by use'>");
    for (size_t i = 0; i < COUNT_OF(uses); start += uses[i++].bytes)
        output_printf(out, "<rect class='c%zu' x='%.2f%%' width='%.2f%%' height='12'/>", i,
                      100 * (double)start / (double)whole,
                      100 * (double)uses[i].bytes / (double)whole);
    html_markup(out, "</svg><table>");
    for (size_t i = 0; i < COUNT_OF(uses); i++) {
        output_printf(out, "<tr><td><b class='c%zu'>&#9632;</b> %s", i, uses[i].name);
        html_figure(out, "<td>", BYTES, (double)uses[i].bytes, "");
        html_figure(out, "<td>", RATIO, (double)uses[i].bytes / (double)whole, "");
    }
    html_markup(out, "</table>");
    write_savings(out, store->compression.plain_bytes - store->compression.stored_bytes,
                  memory.dataset);
    html_markup(out, "</section>\n");
}

/* Names the smallest larger size that is worth having. The forecast knows of refused keys, but not
 * of refused elements or replies. */
static void write_advice(struct output *out, const struct store_forecast *forecast,
                         size_t maxmemory, bool has_refused)
{
    size_t present = 0;

    while (forecast_percent(present) != 100)
        present++;

    double now = forecast->hit_ratios[present];
    bool is_early = forecast->status == FORECAST_TOO_EARLY;

    if (is_early)
        html_markup(out, "<p>Too early to say: a larger cache would still be filling.</p>");
    for (size_t i = present + 1; i < FORECAST_SIZES; i++) {
        double then = forecast->hit_ratios[i];

        if (then < now + MIN_GAIN)
            continue;
        html_figure(out, "<p>With <b>", BYTES, (double)maxmemory * forecast_percent(i) / 100,
                    "</b>");
        html_figure(out, ", the hit ratio would rise from ", RATIO, now, "");
        html_figure(out, is_early ? " to at least <b>" : " to <b>", RATIO, then, "</b>");
        html_figure(out, ", which is ", RATIO, (then - now) / (1 - now), " fewer misses.</p>");
        return;
    }
    if (has_refused)
        html_markup(
            out, "<p>More memory may well help, since requests were refused for want of it.</p>");
    else if (!is_early)
        html_figure(out, "<p>More memory would buy little: even ", BYTES,
                    (double)maxmemory * forecast_percent(FORECAST_SIZES - 1) / 100,
                    " would add less than a point to the hit ratio.</p>");
}

static void write_admission(const struct metrics_context *context,
                            const struct store_admission *admission)
{
    struct output *out = context->out;
    bool is_auto = store_policy_needs_forecast(context->config->policy);

    output_printf(out, "<p><code>maxmemory-policy auto</code> %s ",
                  is_auto ? "admits" : "would admit");
    if (!admission->is_selective) {
        html_markup(out, "every key, as <code>plrum</code> does.</p>");
        return;
    }
    html_figure(out, "only keys that are used again, for <b>", RATIO, admission->saved_misses,
                "</b> fewer misses than <code>plrum</code>");
    html_figure(out, " and ", RATIO, admission->saved_admissions,
                " fewer new values to compress.</p>");
}

static void write_forecast(const struct metrics_context *context, const struct history *history)
{
    struct store_forecast forecast = store_forecast(context->server->store);
    size_t maxmemory = (size_t)context->config->maxmemory;
    struct output *out = context->out;

    html_markup(out, "<section><h2>Forecast <span>hit ratio by maxmemory</span></h2>");
    if (forecast.status == FORECAST_OK)
        chart_of_forecast(out, &forecast, maxmemory);
    if (forecast.status >= FORECAST_TOO_EARLY) {
        write_advice(out, &forecast, maxmemory,
                     history_total(history, SERIES_OOM_ERRORS, HISTORY_SECONDS) > 0);
        write_admission(context, &forecast.admission);
    } else if (forecast.status == FORECAST_TOO_FEW_SAMPLES) {
        html_markup(out, "<p>Too early to say: there have been too few reads for a forecast.</p>");
    } else {
        html_markup(out, "<p>The forecast needs <code>size-forecast yes</code>.</p>");
    }
    html_markup(out, "</section>\n");
}

void status_page_write(const struct metrics_context *context, const struct history *history,
                       const struct key_tables *tables)
{
    struct output *out = context->out;

    html_markup(out, head);
    html_markup(out, script);
    write_heading(context);
    html_markup(out, "<main>\n");
    health_write(context, history);
    charts_of_history(out, history);
    write_memory(context);
    write_forecast(context, history);
    if (tables)
        key_tables_write(out, tables);
    else
        html_markup(out,
                    "<section class='wide'>Prefixes, hot keys and big keys are hidden, since "
                    "this port has no password. Set <code>metrics-show-keys yes</code>, or use "
                    "the command <code>TOPKEYS</code>.</section>\n");
    html_markup(out, "</main></html>\n");
}
