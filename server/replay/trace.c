#include "server/replay/trace.h"

#include <err.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#include "server/replay/key_history.h"
#include "server/replay/progress.h"
#include "store/util/macros.h"

/* A step in the temporary file. Its time and deadline follow if it has either, and then its key. */
struct record {
    uint32_t key_len : 29, action : 2, has_times : 1;
    uint32_t value_len;
};

#define KEY_LEN_MASK ((1U << 29) - 1)

struct loader {
    const char *name;
    struct trace trace;
    struct key_history history;
    struct step step;
};

static void write_temporary(struct trace *trace, const void *bytes, size_t len)
{
    if (fwrite_unlocked(bytes, 1, len, trace->temporary) != len)
        err(EXIT_FAILURE, "cannot write the temporary copy of the trace");
}

static void read_temporary(struct trace *trace, void *bytes, size_t len)
{
    if (fread(bytes, 1, len, trace->temporary) != len)
        err(EXIT_FAILURE, "cannot read the temporary copy of the trace");
}

static void on_event(void *context, const struct event *event)
{
    struct loader *loader = context;
    struct trace *trace = &loader->trace;
    struct step *step = &loader->step;

    key_history_apply(&loader->history, event, step);

    struct record record = {event->key.len & KEY_LEN_MASK, step->action,
                            step->time || step->deadline, step->value_len};

    write_temporary(trace, &record, sizeof record);
    if (record.has_times)
        write_temporary(trace, (msec_t[]){step->time, step->deadline}, sizeof(msec_t[2]));
    write_temporary(trace, event->key.data, event->key.len);
    trace->largest_value = MAX(trace->largest_value, step->value_len);
    trace->reads += step->action == READ_OR_FILL || step->action == READ_ONLY;
    if (++trace->steps % PROGRESS_STEP == 0)
        progress("read %" PRIu64 " requests", trace->steps);
}

static void on_notice(void *context, const char *text)
{
    progress_end();
    warnx("%s: %s", ((const struct loader *)context)->name, text);
}

/* Not tmpfile(), which ignores TMPDIR: a trace may be too large for /tmp. */
static FILE *open_temporary(void)
{
    const char *wanted = getenv("TMPDIR"), *folder = wanted && *wanted ? wanted : P_tmpdir;
    char path[PATH_MAX];

    snprintf(path, sizeof path, "%s/plrud-replay-XXXXXX", folder);

    int fd = mkstemp(path);
    FILE *temporary = fd >= 0 && unlink(path) == 0 ? fdopen(fd, "w+") : NULL;

    if (!temporary)
        err(EXIT_FAILURE, "cannot make a temporary file in %s", folder);
    return temporary;
}

struct trace trace_load(const char *path, const struct table_hints *hints, size_t default_value_len)
{
    bool piped = !strcmp(path, "-");
    FILE *file = piped ? stdin : fopen(path, "r");

    if (!file)
        err(EXIT_FAILURE, "cannot open %s", path);

    struct loader loader = {
        .name = piped ? "stdin" : path,
        .trace = {.temporary = open_temporary()},
        .history = {.default_size = (uint32_t)default_value_len},
    };
    struct error_text error;
    uint64_t line;
    bool is_read =
        trace_read(file, hints, (struct trace_sink){on_event, on_notice, &loader}, &error, &line);

    progress_end();
    key_history_close(&loader.history);
    fclose(file);
    if (!is_read && line)
        errx(EXIT_FAILURE, "%s, line %" PRIu64 ": %s", loader.name, line, error.text);
    if (!is_read)
        errx(EXIT_FAILURE, "%s: %s", loader.name, error.text);
    if (!loader.trace.reads)
        errx(EXIT_FAILURE, "%s holds no %s", loader.name,
             loader.trace.steps ? "reads, so it has no hit ratio" : "requests");
    return loader.trace;
}

void trace_close(struct trace *trace)
{
    fclose(trace->temporary);
}

void trace_rewind(struct trace *trace)
{
    if (fseek(trace->temporary, 0, SEEK_SET))
        err(EXIT_FAILURE, "cannot write the temporary copy of the trace");
}

void trace_next(struct trace *trace, struct step *step)
{
    struct record record;
    msec_t times[2] = {0};

    read_temporary(trace, &record, sizeof record);
    if (record.has_times)
        read_temporary(trace, times, sizeof times);
    read_temporary(trace, step->key, record.key_len);
    step->action = record.action;
    step->key_len = record.key_len;
    step->value_len = record.value_len;
    step->time = times[0];
    step->deadline = times[1];
}
