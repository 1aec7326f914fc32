#include "server/push/monitors.h"

#include <inttypes.h>

#define MAX_LINE (16 * KIB)
#define LINE_END sizeof "\\xff...\"\r\n" /* what may follow once the line is full */

/* Writes an argument in quotes, so that no byte of it can end the line. Returns false, after
 * marking the cut with "...", if the line is full. */
static bool write_quoted(struct output *out, struct slice text)
{
    static const char special[] = "\"\\\n\r\t\a\b", letters[] = "\"\\nrtab";

    output_append(out, " \"", 2);
    for (size_t at = 0; at < text.len && out->len < MAX_LINE; at++) {
        unsigned char c = (unsigned char)text.data[at];
        const char *found = memchr(special, c, sizeof special - 1);

        if (found)
            output_append(out, (char[]){'\\', letters[found - special]}, 2);
        else if (c < ' ' || c > '~')
            output_printf(out, "\\x%02x", c);
        else
            output_append(out, &c, 1);
    }

    bool is_full = out->len >= MAX_LINE;

    output_printf(out, "%s\"", is_full ? "..." : "");
    return !is_full;
}

void monitors_send(struct hub *hub, const struct monitored_command *command)
{
    char line[MAX_LINE + 2 * LINE_END];
    struct output text = output_fixed(line, sizeof line), out;
    int64_t usec = clock_read_nsec(CLOCK_REALTIME) / 1000;

    output_printf(&text, "+%" PRId64 ".%06" PRId64 " [%u %s]", usec / 1000000, usec % 1000000,
                  command->db, command->source);
    for (size_t at = 0; at < command->argc; at++) {
        if (!write_quoted(&text, at < command->shown ? command->argv[at] : slice_of("(redacted)")))
            break;
    }
    output_append(&text, "\r\n", 2);

    struct message *message = message_start(MESSAGE_LINE, text.len, &out);
    const struct topic *topic;
    const struct link *link;

    output_append(&out, line, text.len);
    message_finish(hub, message, &out);
    pthread_mutex_lock(&hub->mutex);
    TAILQ_FOREACH (topic, &hub->tables[MONITORS].by_age, by_age) {
        TAILQ_FOREACH (link, &topic->links, in_topic)
            receiver_send(hub, link->receiver, message);
    }
    pthread_mutex_unlock(&hub->mutex);
    message_release(hub, message);
}
