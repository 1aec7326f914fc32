#include "server/replay/plan.h"

#include <err.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sysexits.h>

#include "server/config/builder.h"
#include "server/config/getopt_long.h"
#include "server/replay/reader/row.h"
#include "store/util/macros.h"

#define USAGE                                                                               \
    "Usage: plrud-replay [OPTION]... TRACE\n\n"                                             \
    "Runs a trace through plrud's store, and prints the hit ratio of each policy at each\n" \
    "size. TRACE is a table of keys and, optionally, the sizes of their values in bytes;\n" \
    "the output of redis-cli monitor; or one of Twitter's cache traces. A TRACE of - is\n"  \
    "standard input.\n\n"

struct flag {
    struct option option; /* `offset` is into struct plan, not struct config */
    /* For a flag that takes a list: adds one item. */
    void (*add)(struct plan *plan, const struct option *option, struct slice text);
};

static void parse(const struct option *option, struct slice text, void *field)
{
    struct error_text err;

    if (!option->kind->parse(option, text, field, &err))
        errx(EX_USAGE, "--%s '%.*s': %s", option->name, SLICE_ARGS(text, 64), err.text);
}

static size_t next_choice(size_t *count, const struct option *option)
{
    if (*count == MAX_CHOICES)
        errx(EX_USAGE, "--%s: at most %d values", option->name, MAX_CHOICES);
    return (*count)++;
}

static void add_policy(struct plan *plan, const struct option *option, struct slice text)
{
    parse(option, text, &plan->policies[next_choice(&plan->policy_count, option)]);
}

static void add_capacity(struct plan *plan, const struct option *option, struct slice text)
{
    struct capacity *capacity = &plan->capacities[next_choice(&plan->capacity_count, option)];
    int64_t amount;

    parse(option, text, &amount);
    *(option->kind == &kind_bytes ? &capacity->bytes : &capacity->entries) = (size_t)amount;
}

static const char *const separator_names[] = {"auto", "comma",  "semicolon", "tab",
                                              "bar",  "blanks", NULL};
static const char separators[] = {0, ',', ';', '\t', '|', COMMA_OR_BLANKS};

#define FIELD(name, kind) &(kind), offsetof(struct plan, name)

static const struct flag flags[] = {
    {{"policy", &kind_policy, .help = "The policies to compare; all, if none is named."},
     .add = add_policy},
    {{"memory", &kind_bytes, .min = 2 * MIB, .max = 1024 * GIB,
      .help = "Sizes of the store, such as 64mb,1gb; if no size is given, 16mb,64mb,256mb."},
     .add = add_capacity},
    {{"entries", &kind_integer, .min = 1, .max = 500000000,
      .help = "Sizes as counts of keys. These use one shard, and ignore the sizes of values."},
     .add = add_capacity},
    {.option = {"value-size", FIELD(value_size, kind_bytes), .initial = "100",
                .max = STORE_MAX_VALUE, .help = "For lines that give no size."}},
    {.option = {"key-column", FIELD(hints.key_column, kind_text),
                .help = "A table's column of keys, by its name or its number from 1."}},
    {.option = {"size-column", FIELD(hints.size_column, kind_text),
                .help = "A table's column of sizes, by its name or its number from 1."}},
    {.option = {"separator", FIELD(separator, kind_choice), .initial = "auto",
                .choices = separator_names,
                .help = "Between a table's columns: comma, semicolon, tab, bar or blanks."}},
    {.option = {"shards", FIELD(shards, kind_integer), .initial = "1", .min = 1,
                .max = STORE_MAX_SHARDS, .help = "Parts of the store, as in the server."}},
    {.option = {"planar-generations", FIELD(planar_generations, kind_integer), .initial = "4",
                .min = 2, .max = 8,
                .help = "Generations of keys that the planar policy tells apart."}},
    {.option = {"seed", FIELD(seed, kind_integer), .initial = "1", .max = INT64_MAX,
                .help = "For the hash that places keys."}},
};

static _Noreturn void show_help(void)
{
    fputs(USAGE, stdout);
    for (const struct flag *flag = flags; flag < flags + COUNT_OF(flags); flag++) {
        const struct option *option = &flag->option;

        printf("  --%s %s%s", option->name, option->kind->placeholder, flag->add ? ",..." : "");
        if (option->initial)
            printf(" (default: %s)", option->initial);
        printf("\n      %s\n", option->help);
    }
    puts("  --csv\n      Prints a row for each run instead of the table.");
    exit(EXIT_SUCCESS);
}

static void set_flag(struct plan *plan, const struct flag *flag, const char *value)
{
    if (!flag->add) {
        parse(&flag->option, slice_of(value), (char *)plan + flag->option.offset);
        return;
    }
    do {
        struct slice item = {value, strcspn(value, ",")};

        flag->add(plan, &flag->option, item);
        value += item.len;
    } while (*value++);
}

static void set_path(struct plan *plan, const char *path)
{
    if (plan->path)
        errx(EX_USAGE, "one trace at a time, not both '%s' and '%s'", plan->path, path);
    plan->path = path;
}

static void read_arguments(struct plan *plan, int argc, char **argv)
{
    enum { PATH = 1, FIRST_FLAG = 256 }; /* what getopt_long() returns, beside letters */
    struct getopt_option names[COUNT_OF(flags) + 3] = {
        [COUNT_OF(flags)] = {"csv", no_argument, NULL, 'c'},
        {"help", no_argument, NULL, 'h'},
    };

    for (int i = 0; i < (int)COUNT_OF(flags); i++)
        names[i] =
            (struct getopt_option){flags[i].option.name, required_argument, NULL, FIRST_FLAG + i};
    for (int at = 1, found; (found = getopt_long(argc, argv, "-:h", names, NULL)) != -1;
         at = optind) {
        const struct flag *flag = found >= FIRST_FLAG ? &flags[found - FIRST_FLAG] : NULL;

        if (found == PATH)
            set_path(plan, optarg);
        else if (found == 'h')
            show_help();
        else if (found == 'c')
            plan->csv = true;
        else if (found == ':')
            errx(EX_USAGE, "%s needs a value", argv[at]);
        /* No abbreviations: --size is more likely meant as --memory than as --size-column. */
        else if (flag && slice_is(flag_name(argv[at]), flag->option.name))
            set_flag(plan, flag, optarg);
        else
            errx(EX_USAGE, "unknown option %.64s; try --help", argv[at]);
    }
    while (optind < argc)
        set_path(plan, argv[optind++]);
}

static void add_every_policy(struct plan *plan)
{
    for (const struct store_policy *policy = store_policies; policy->name; policy++) {
        if (!policy->is_alias)
            plan->policies[plan->policy_count++] = policy;
    }
}

static void check_capacities(const struct plan *plan)
{
    size_t min = store_min_limit((unsigned)plan->shards);
    char size[MAX_SIZE_TEXT];

    for (size_t i = 0; i < plan->capacity_count; i++) {
        if (plan->capacities[i].bytes && plan->capacities[i].bytes < min)
            errx(EX_USAGE, "%" PRId64 " shards need more --memory: at least %s", plan->shards,
                 format_size(size, min));
    }
}

struct plan plan_read(int argc, char **argv)
{
    struct plan plan = {0};

    for (const struct flag *flag = flags; flag < flags + COUNT_OF(flags); flag++) {
        if (flag->option.initial)
            set_flag(&plan, flag, flag->option.initial);
    }
    read_arguments(&plan, argc, argv);
    if (!plan.path)
        errx(EX_USAGE, "name a trace, or - for standard input; try --help");
    if (!plan.policy_count)
        add_every_policy(&plan);
    if (!plan.capacity_count) {
        for (size_t bytes = 16 * MIB; bytes <= 256 * MIB; bytes *= 4)
            plan.capacities[plan.capacity_count++].bytes = bytes;
    }
    check_capacities(&plan);
    plan.hints.separator = separators[plan.separator];
    return plan;
}
