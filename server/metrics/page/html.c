#include "server/metrics/page/html.h"

void html_text(struct output *out, struct slice text)
{
    for (size_t i = 0; i < text.len; i++) {
        unsigned char byte = (unsigned char)text.data[i];

        if (byte < ' ' || byte > '~')
            output_printf(out, "\\x%02x", byte);
        else if (byte == '\\')
            html_markup(out, "\\\\");
        else if (strchr("<>&\"'", byte))
            output_printf(out, "&#%d;", byte);
        else
            output_append(out, &byte, 1);
    }
}

/* Each list ends with a NULL suffix. */
static const struct unit {
    double size;
    const char *suffix;
} units[][6] = {
    [PLAIN_NUMBER] = {{1, ""}, {1e3, "k"}, {1e6, "M"}, {1e9, "G"}},
    [RATIO] = {{0.01, "%"}},
    [BYTES] = {{1, " B"}, {0x1p10, " KiB"}, {0x1p20, " MiB"}, {0x1p30, " GiB"}, {0x1p40, " TiB"}},
    [MICROSECONDS] = {{1, " &micro;s"}, {1e3, " ms"}, {1e6, " s"}},
    [SECONDS] = {{1, " s"}, {60, " min"}, {3600, " h"}, {86400, " d"}},
};

void html_quantity(struct output *out, enum quantity quantity, double value)
{
    const struct unit *unit = units[quantity];

    if (!(value >= 0)) {
        html_markup(out, "&ndash;");
        return;
    }
    while (unit[1].suffix && value >= unit[1].size)
        unit++;
    value /= unit->size;
    output_printf(out,
                  value >= 100 || value < 0.005 ? "%.0f%s"
                  : value < 1                   ? "%.2f%s"
                                                : "%.3g%s",
                  value, unit->suffix);
}

void html_figure(struct output *out, const char *before, enum quantity quantity, double value,
                 const char *after)
{
    html_markup(out, before);
    html_quantity(out, quantity, value);
    html_markup(out, after);
}
