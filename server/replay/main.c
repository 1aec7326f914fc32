/* plrud-replay: prints the hit ratio of each policy at each size, for a trace. */
#include <err.h>
#include <inttypes.h>
#include <stdlib.h>

#include "server/config/options.h"
#include "server/replay/run.h"
#include "store/util/macros.h"

static int column_width(const struct store_policy *policy)
{
    return (int)MAX(strlen(policy->name), strlen("100.00")) + 2;
}

static void print_heading(const struct plan *plan, const struct trace *trace)
{
    if (plan->csv) {
        puts("policy,memory,entries,requests,hits,hit_ratio,keys_held,refused_writes");
        return;
    }
    printf("Hits, in percent of %" PRIu64 " requests\n\n%-18s", trace->reads, "size");
    for (size_t i = 0; i < plan->policy_count; i++)
        printf("%*s", column_width(plan->policies[i]), plan->policies[i]->name);
    putchar('\n');
}

static void print_csv_row(const struct store_policy *policy, struct capacity capacity,
                          const struct run_result *result, uint64_t requests)
{
    printf(capacity.bytes ? "%s,%zu,," : "%s,,%zu,", policy->name,
           capacity.bytes + capacity.entries);
    printf("%" PRIu64 ",%" PRIu64 ",%.6f,%" PRIu64 ",%" PRIu64 "\n", requests, result->hits,
           (double)result->hits / (double)requests, result->keys, result->refused);
}

static void print_table_row(const struct plan *plan, struct capacity capacity,
                            const struct run_result *results, uint64_t requests)
{
    char label[MAX_SIZE_TEXT + sizeof " entries"];
    uint64_t refused = 0;

    if (capacity.bytes)
        format_size(label, capacity.bytes);
    else
        snprintf(label, sizeof label, "%zu entries", capacity.entries);
    printf("%-18s", label);
    for (size_t i = 0; i < plan->policy_count; i++) {
        printf("%*.2f", column_width(plan->policies[i]),
               100 * (double)results[i].hits / (double)requests);
        refused = MAX(refused, results[i].refused);
    }
    if (refused)
        printf("  (up to %" PRIu64 " writes did not fit)", refused);
    putchar('\n');
}

static void replay_at(const struct plan *plan, size_t row, struct trace *trace)
{
    struct run_result results[MAX_CHOICES];

    for (size_t i = 0; i < plan->policy_count; i++) {
        fflush(stdout);
        results[i] = run_trace(plan, row, i, trace);
        if (plan->csv)
            print_csv_row(plan->policies[i], plan->capacities[row], &results[i], trace->reads);
    }
    if (!plan->csv)
        print_table_row(plan, plan->capacities[row], results, trace->reads);
}

int main(int argc, char **argv)
{
    struct plan plan = plan_read(argc, argv);
    struct trace trace = trace_load(plan.path, &plan.hints, (size_t)plan.value_size);

    print_heading(&plan, &trace);
    for (size_t row = 0; row < plan.capacity_count; row++)
        replay_at(&plan, row, &trace);
    trace_close(&trace);
    if (fflush(stdout) || ferror(stdout))
        err(EXIT_FAILURE, "cannot write the results");
    return EXIT_SUCCESS;
}
