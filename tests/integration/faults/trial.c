#include "tests/integration/faults/trial.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#include "tests/integration/faults/dump.h"
#include "tests/integration/faults/replies.h"

#define MAX_REQUESTS (MAX_PARTS + 1) /* the one after the last may be cut off */

/* What became of a request. */
enum fate {
    ANSWERED,
    REFUSED,
    REFUSED_BY_EXEC,
    /* The connection was closed, and the log says why. */
    CUT_SHORT, /* the request has run, and some or all of its reply has come */
    CUT_OFF,
};

struct run {
    enum fate fates[MAX_REQUESTS];
    struct paged_slice replies[MAX_REQUESTS];
    struct paged_slice data;
    struct run *next;
};

struct trial {
    struct subject *subject;
    unsigned traits;
    struct parts given, when;
    struct run *models; /* the undisturbed runs so far */
    long blocks;        /* in use between runs */

    struct wire *wires[DIALECTS];
    uint64_t cas;
};

static void say(struct trial *trial, const char *request)
{
    struct paged_slice bytes = encode(request, trial->cas);

    wire_try_send(trial->wires[dialect_of(request)], bytes.data, bytes.size);
    free(bytes.data);
}

/* In one packet. */
static void say_all(struct trial *trial)
{
    int fd = trial->wires[dialect_of(trial->when.parts[0])]->fd;

    setsockopt(fd, IPPROTO_TCP, TCP_CORK, &(int){true}, sizeof(int));
    for (size_t at = 0; at < trial->when.count; at++)
        say(trial, trial->when.parts[at]);
    setsockopt(fd, IPPROTO_TCP, TCP_CORK, &(int){false}, sizeof(int));
}

static struct reply hear(struct trial *trial, const char *request)
{
    struct reply reply = read_reply(trial->wires[dialect_of(request)], dialect_of(request));

    trial->cas = reply.cas ? reply.cas : trial->cas;
    return reply;
}

static void arrange(struct trial *trial, const char *request)
{
    say(trial, request);

    struct reply reply = hear(trial, request);

    if (reply.has_hung_up || *reply.text.data == '-' || strstr(reply.text.data, "ERROR"))
        fail_test("%s: %s", request, reply.text.data);
    free(reply.text.data);
}

static void connect_for(struct trial *trial, const char *request)
{
    static const char *const greetings[] = {"PING", "mc version", "bin 0b"};
    enum dialect dialect = dialect_of(request);
    struct subject *subject = trial->subject;

    if (trial->wires[dialect])
        return;
    trial->wires[dialect] = wire_connect(dialect == RESP ? subject->server : &subject->memcached);
    arrange(trial, greetings[dialect]);
}

static void set_up(struct trial *trial)
{
    connect_for(trial, "PING");
    for (size_t i = 0; i < trial->when.count; i++)
        connect_for(trial, trial->when.parts[i]);
    for (size_t i = 0; i < trial->given.count && *trial->given.parts[i]; i++) {
        connect_for(trial, trial->given.parts[i]);
        arrange(trial, trial->given.parts[i]);
    }
}

/* Waits until the server has let go of the connections. */
static void hang_up(struct trial *trial)
{
    for (struct wire **wire = trial->wires; wire < trial->wires + DIALECTS; wire++) {
        if (!*wire)
            continue;
        shutdown((*wire)->fd, SHUT_WR);
        wire_expect_closed(*wire);
        wire_close(*wire);
        *wire = NULL;
    }
}

static void tear_down(struct trial *trial, struct run *run)
{
    hang_up(trial);
    run->data = dump(trial->subject, !(trial->traits & MAY_LOSE_CAS));

    long blocks = subject_reset(trial->subject);

    /* The first run may leave what is made only once, such as the engine for scripts. */
    if (trial->blocks && blocks != trial->blocks)
        fail_test("%ld blocks of the heap have leaked", blocks - trial->blocks);
    trial->blocks = blocks;
}

static void note_fate(struct trial *trial, struct run *run, size_t at, const struct reply *reply)
{
    if (reply->is_refusal)
        run->fates[at] = REFUSED;
    if (reply->has_hung_up && subject_has_complained(trial->subject)) {
        run->fates[at + 1] = CUT_OFF;
        if (!reply->is_refusal)
            run->fates[at] = reply->text.size ? CUT_SHORT : CUT_OFF;
    }
    for (size_t i = 0; strcmp(trial->when.parts[at], "EXEC") == 0 && i < reply->elements; i++) {
        if (reply->refused_elements & 1U << i)
            run->fates[at - reply->elements + i] = REFUSED_BY_EXEC;
    }
}

static struct run run_disturbed(struct trial *trial, struct failure *failure)
{
    struct run run = {0};

    set_up(trial);
    failure_arm(failure);
    if (trial->traits & PIPELINED)
        say_all(trial);
    for (size_t at = 0; at < trial->when.count && run.fates[at] != CUT_OFF; at++) {
        if (!(trial->traits & PIPELINED))
            say(trial, trial->when.parts[at]);

        struct reply reply = hear(trial, trial->when.parts[at]);

        note_fate(trial, &run, at, &reply);
        run.replies[at] = reply.text;
    }
    failure_disarm(failure);
    tear_down(trial, &run);
    return run;
}

/* Any request that is refused spoils an open transaction, as an unknown one does. */
static const char *stand_in(const struct trial *trial, size_t at, enum fate fate)
{
    if (fate == REFUSED)
        return trial->traits & DROPS_OLD_VALUE ? "DEL k" : "UNKNOWN";
    return fate == REFUSED_BY_EXEC ? FAILING_COMMAND : trial->when.parts[at];
}

/* The undisturbed run in which the requests have these fates. */
static const struct run *model_for(struct trial *trial, const enum fate fates[MAX_REQUESTS])
{
    struct run *model = trial->models;

    while (model && memcmp(model->fates, fates, sizeof(model->fates)) != 0)
        model = model->next;
    if (model)
        return model;

    model = malloc(sizeof(*model));
    *model = (struct run){.next = trial->models};
    memcpy(model->fates, fates, sizeof(model->fates));
    trial->models = model;
    set_up(trial);
    for (size_t at = 0; at < trial->when.count && fates[at] != CUT_OFF; at++) {
        say(trial, stand_in(trial, at, fates[at]));
        model->replies[at] = hear(trial, stand_in(trial, at, fates[at])).text;
    }
    tear_down(trial, model);
    return model;
}

static bool is_same(struct paged_slice a, struct paged_slice b)
{
    return a.size == b.size && (!a.size || memcmp(a.data, b.data, a.size) == 0);
}

static void assert_same(const char *what, struct paged_slice got, struct paged_slice expected)
{
    size_t same = 0;

    if (is_same(got, expected))
        return;
    while (same < got.size && same < expected.size && got.data[same] == expected.data[same])
        same++;
    same -= same < 60 ? same : 60;
    fail_test("%s, from byte %zu:\nexpected %s\n     got %s", what, same,
              printable(expected.data + same, expected.size - same),
              printable(got.data + same, got.size - same));
}

static void judge(struct trial *trial, const struct run *run, const struct run *success)
{
    const struct run *model = model_for(trial, run->fates);

    for (size_t at = 0; at < trial->when.count && run->fates[at] != CUT_OFF; at++) {
        struct paged_slice got = run->replies[at], expected = model->replies[at];

        if (trial->traits & REPLY_VARIES && got.size && expected.size)
            got.size = expected.size = 1;
        if (run->fates[at] == CUT_SHORT && got.size < expected.size)
            expected.size = got.size;
        if (run->fates[at] != REFUSED)
            assert_same(trial->when.parts[at], got, expected);
    }
    if (trial->traits & DATA_VARIES && model == success)
        assert_int_equal(run->data.size, model->data.size);
    else if (!(trial->traits & NOT_UNDONE && is_same(run->data, success->data)))
        assert_same("the data", run->data, model->data);
}

static void free_texts(struct run *run)
{
    for (size_t at = 0; at < MAX_REQUESTS; at++)
        free(run->replies[at].data);
    free(run->data.data);
}

/* A case that is mistyped must not pass for one that has been tried. */
static const struct run *run_undisturbed(struct trial *trial)
{
    const struct run *run = model_for(trial, (enum fate[MAX_REQUESTS]){ANSWERED});

    for (size_t at = 0; at < trial->when.count; at++) {
        const char *reply = run->replies[at].data;

        if (strstr(reply, "ERROR") || strstr(reply, "-OOM") || strstr(reply, "-WRONGTYPE") ||
            (strstr(reply, "-ERR") && !strstr(reply, "No shutdown in progress")))
            fail_test("%s: %s", trial->when.parts[at], reply);
    }
    return run;
}

static char progress[2 * KIB];

/* A failed test leaves through longjmp(), and this says where it was. */
__attribute__((destructor)) static void print_progress(void)
{
    if (*progress)
        fprintf(stderr, "%s\n", progress);
    *progress = '\0';
}

static void try_each_failure(struct trial *trial, const char *given, const char *when)
{
    print_progress();
    snprintf(progress, sizeof(progress), "given \"%s\", when \"%s\"", given, when);

    const struct run *success = run_undisturbed(trial);
    size_t end = strlen(progress);

    FOR_EACH_FAILURE (failure) {
        snprintf(progress + end, sizeof(progress) - end, ", with allocation %ld failing%s",
                 failure.nth, failure.persists ? ", and all that follow" : "");

        struct run run = run_disturbed(trial, &failure);

        judge(trial, &run, success);
        free_texts(&run);
    }
    *progress = '\0';
}

size_t try_case(struct subject *subject, const struct fault_case *fault_case)
{
    struct parts alternatives;

    split(&alternatives, fault_case->given, " | ");
    for (size_t i = 0; i < alternatives.count; i++) {
        struct trial trial = {.subject = subject, .traits = fault_case->traits};

        split(&trial.given, alternatives.parts[i], "; ");
        split(&trial.when, fault_case->when, "; ");
        try_each_failure(&trial, alternatives.parts[i], fault_case->when);
        for (struct run *model = trial.models, *next; model; model = next) {
            next = model->next;
            free_texts(model);
            free(model);
        }
    }
    return alternatives.count;
}
