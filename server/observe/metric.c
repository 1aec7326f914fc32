#include "server/observe/metric.h"

static int decimals(const struct metric *metric)
{
    return metric->flags & FRACTION ? 6 : 0;
}

static void write_human(struct output *out, const struct metric *metric)
{
    const char *unit = "BKMGT";
    double scaled = metric->value;

    for (; scaled >= 1024 && unit[1]; unit++)
        scaled /= 1024;
    output_printf(out, "%s_human:%.*f%c\r\n", metric->field, *unit == 'B' ? 0 : 2, scaled, *unit);
}

static void write_field(struct output *out, const struct metric *metric)
{
    output_printf(out, "%s:%.*f\r\n", metric->field, decimals(metric), metric->value);
    if (metric->flags & HUMAN)
        write_human(out, metric);
}

/* Redis says "total" at the start of a counter's name or not at all; Prometheus, at the end. */
static void write_series(struct output *out, const struct metric *metric)
{
    bool counts = metric->flags & COUNTER;
    const char *name = metric->series, *suffix = counts ? "_total" : "";

    if (!strncmp(name, "total_", strlen("total_")))
        name += strlen("total_");

    int len = (int)strcspn(name, "{");

    if (metric->help) {
        output_printf(out, "# HELP plrud_%.*s%s %s.\n", len, name, suffix, metric->help);
        output_printf(out, "# TYPE plrud_%.*s%s %s\n", len, name, suffix,
                      counts ? "counter" : "gauge");
    }
    output_printf(out, "plrud_%.*s%s%s %.*f\n", len, name, suffix, name + len, decimals(metric),
                  metric->value);
}

void metric_write(const struct metrics_context *context, const struct metric *metric)
{
    if (context->format == AS_INFO && metric->field)
        write_field(context->out, metric);
    else if (context->format == AS_PROMETHEUS && metric->series)
        write_series(context->out, metric);
}
