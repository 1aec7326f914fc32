#include "server/replay/trace.h"

#include <err.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#include "server/replay/key_history.h"
#include "server/replay/progress.h"
#include "store/util/macros.h"

struct trace_loader {
    const char *name;
    struct trace trace;
    struct key_history history;
    struct step step;
};

static void on_event(void *context, const struct event *event)
{
    struct trace_loader *loader = context;
    struct trace *trace = &loader->trace;
    struct step *step = &loader->step;

    key_history_apply(&loader->history, event, step);
    step->key_len = (uint32_t)event->key.len;
    memcpy(step->key, event->key.data, event->key.len);
    if (!fwrite_unlocked(step, offsetof(struct step, key) + step->key_len, 1, trace->temporary))
        err(EXIT_FAILURE, "cannot write the temporary copy of the trace");
    trace->largest_value = MAX(trace->largest_value, step->value_len);
    trace->reads += step->action == READ_OR_FILL || step->action == READ_ONLY;
    if (++trace->steps % PROGRESS_STEP == 0)
        progress("read %" PRIu64 " requests", trace->steps);
}

static void on_notice(void *context, const char *text)
{
    progress_end();
    warnx("%s: %s", ((const struct trace_loader *)context)->name, text);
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

    struct trace_loader loader = {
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
    if (!fread_unlocked(step, offsetof(struct step, key), 1, trace->temporary) ||
        fread(step->key, 1, step->key_len, trace->temporary) != step->key_len)
        err(EXIT_FAILURE, "cannot read the temporary copy of the trace");
}
