/* A load generator for servers on 127.0.0.1. It prints its figures as one line of JSON. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "tests/bench/load/die.h"
#include "tests/bench/load/workloads.h"

#define END(table) ((table) + sizeof(table) / sizeof *(table))

static struct job job;

static const struct protocol {
    const char *name;
    struct wire (*describe)(struct wire_format);
} protocols[] = {{"resp", wire_resp}, {"memcached", wire_memcached}};

static const struct workload {
    const char *name;
    void (*run)(struct job *);
    const char *help;
} workloads[] = {
    {"fill", run_fill, "write each key once, in order"},
    {"read", run_read, "read each key once, in order"},
    {"mix", run_mix, "read and write random keys until the time is up"},
    {"aside", run_aside, "read keys of a Zipf distribution; write those that miss"},
    {"replay", run_replay, "read the keys numbered on standard input; write those that miss"},
    {"probe", run_probe, "time a trickle of reads until standard input closes or the time is up"},
    {"publish", run_publish, "for resp: send 32-byte messages to the subscribers of one channel"},
};

static const struct setting {
    const char *name;
    uint64_t *value;
    uint64_t initial, min, max;
    const char *help;
} settings[] = {
    {"port", &job.port, 6379, 1, UINT16_MAX, "where the server listens"},
    {"server_pid", &job.server_pid, 0, 0, INT32_MAX, "whose CPU time to report"},
    {"first", &job.first, 0, 0, 500000000000, "the lowest key number"},
    {"keys", &job.keys, 1000, 1, 500000000000, "how many keys"},
    {"value_bytes", &job.value_bytes, 32, KEY_DIGITS, 1 << 29, "the size of each value"},
    {"given_values", &job.given_values, 0, 0, UINT32_MAX,
     "how many to take from standard input, each after a line with its length; the longest first"},
    {"deadline", &job.deadline, 0, 0, UINT32_MAX, "when written keys expire, in Unix seconds"},
    {"connections", &job.connections, 1, 1, 100000,
     "for mix and aside; for publish, the subscribers"},
    {"pipeline", &job.pipeline, 1, 1, 1000000, "keys or messages in each batch"},
    {"multi_get", &job.multi_get, 0, 0, 1, "for mix: 1 reads a batch with a single command"},
    {"classic_get", &job.classic_get, 0, 0, 1, "for memcached: 1 reads with get, and 0 with mg"},
    {"set_percent", &job.set_percent, 0, 0, 100, "for mix and aside"},
    {"zipf_percent", &job.zipf_percent, 90, 0, 99, "for aside: the exponent"},
    {"requests", &job.requests, 1000, 1, UINT64_MAX, "for aside"},
    {"tracking", &job.tracking, 0, 0, 1, "for resp: 1 turns CLIENT TRACKING on"},
    {"messages", &job.messages, 1000, 1, 1000000000, "for publish; rounded up to whole batches"},
    {"milliseconds", &job.milliseconds, 1000, 1, 3600000, "for mix and probe"},
    {"seed", &job.seed, 1, 0, UINT64_MAX, "for the choice of keys"},
};

static _Noreturn void usage(void)
{
    fputs("usage: load resp|memcached WORKLOAD [SETTING=NUMBER]...\n\n", stderr);
    for (const struct workload *workload = workloads; workload < END(workloads); workload++)
        fprintf(stderr, "  %-14s%s\n", workload->name, workload->help);
    fputs("\n", stderr);
    for (const struct setting *setting = settings; setting < END(settings); setting++)
        fprintf(stderr, "  %-14s%s (%" PRIu64 ")\n", setting->name, setting->help,
                setting->initial);
    exit(2);
}

static void apply(const char *word)
{
    char name[32], excess;
    uint64_t value;

    if (sscanf(word, "%31[a-z_]=%" SCNu64 "%c", name, &value, &excess) != 2)
        usage();
    for (const struct setting *setting = settings; setting < END(settings); setting++) {
        if (strcmp(name, setting->name) != 0)
            continue;
        if (value < setting->min || value > setting->max)
            die("%s must be from %" PRIu64 " to %" PRIu64, name, setting->min, setting->max);
        *setting->value = value;
        return;
    }
    usage();
}

static struct wire wire_named(const char *name, size_t value_bytes)
{
    struct wire_format format = {
        .value_bytes = value_bytes,
        .deadline = job.deadline,
        .multi_get = job.multi_get ? job.pipeline : 0,
        .classic_get = job.classic_get,
    };

    for (const struct protocol *protocol = protocols; protocol < END(protocols); protocol++)
        if (!strcmp(name, protocol->name))
            return protocol->describe(format);
    usage();
}

/* Each key's value is a given one, and then some bytes of its own. */
static struct wire wire_from_input(const char *name)
{
    size_t length;

    if (scanf("%zu", &length) != 1 || getchar() != '\n')
        die("a value's length is missing");

    struct wire wire = wire_named(name, length + KEY_DIGITS);
    char *bytes = zeroed_or_die(1, length + 1);

    if (fread(bytes, 1, length, stdin) != length)
        die("a value is cut short");
    wire_give_value(&wire, bytes, length);
    free(bytes);
    return wire;
}

int main(int argc, char **argv)
{
    if (argc < 3)
        usage();
    for (const struct setting *setting = settings; setting < END(settings); setting++)
        *setting->value = setting->initial;
    for (int i = 3; i < argc; i++)
        apply(argv[i]);
    job.wires = zeroed_or_die(job.given_values + 1, sizeof *job.wires);
    if (!job.given_values)
        *job.wires = wire_named(argv[1], job.value_bytes);
    for (size_t i = 0; i < job.given_values; i++)
        job.wires[i] = wire_from_input(argv[1]);

    for (const struct workload *workload = workloads; workload < END(workloads); workload++) {
        if (strcmp(argv[2], workload->name) != 0)
            continue;
        workload->run(&job);
        meter_print_json(&job.meter);
        return EXIT_SUCCESS;
    }
    usage();
}
