/* The manual's tables have a row for each command, policy and range, and no others. */
#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>

#include "server/commands/families.h"
#include "server/config/options.h"
#include "server/dispatch/registry.h"
#include "tests/unit/support/unit.h"

#define MAX_ROW 512

/* The rows of all the tables in a page that have a given heading. A row is cleared once matched. */
struct table {
    const char *path;
    char rows[MAX_COMMANDS][MAX_ROW];
    size_t count;
};

static struct table *read_table(const char *path, const char *heading)
{
    static struct table table;
    FILE *page = fopen(path, "re");
    char line[2 * MAX_ROW];
    bool is_inside = false;

    assert_non_null(page);
    table = (struct table){.path = path};
    while (fgets(line, sizeof line, page)) {
        line[strcspn(line, "\n")] = '\0';
        if (is_inside && !strncmp(line, "| ", 2)) {
            assert_true(table.count < COUNT_OF(table.rows));
            snprintf(table.rows[table.count++], MAX_ROW, "%.*s", MAX_ROW - 1, line);
        }
        is_inside = is_inside ? *line == '|' : !strcmp(line, heading);
    }
    fclose(page);
    return &table;
}

static void take_row(struct table *table, const char *start)
{
    for (size_t i = 0; i < table->count; i++) {
        if (!strncmp(table->rows[i], start, strlen(start))) {
            *table->rows[i] = '\0';
            return;
        }
    }
    print_error("%s lacks the row\n%s\n", table->path, start);
    assert_true(false);
}

static void assert_no_rows_left(const struct table *table)
{
    for (size_t i = 0; i < table->count; i++)
        assert_string_equal(table->rows[i], "");
}

static void take_command_row(struct table *table, const struct command *command)
{
    char row[MAX_ROW];
    struct output out = output_fixed(row, sizeof row);

    output_printf(&out, "| `");
    for (const char *c = command->name; *c; c++)
        output_printf(&out, "%c", *c == '|' ? ' ' : toupper(*c));
    if (command->usage)
        output_printf(&out, " ");
    for (const char *c = command->usage; c && *c; c++)
        output_printf(&out, "%s%c", *c == '|' ? "\\" : "", *c);
    output_printf(&out, "` | %s |%c", command->summary, '\0');
    assert_false(out.failed);
    take_row(table, row);
}

/* HELP subcommands have no rows, because one sentence in the manual covers them all. */
static void take_subcommand_rows(struct table *table, const struct command *parent)
{
    const struct command *help = subcommand_find(parent, slice_of("help"));

    assert_non_null(help);
    for (const struct command *command = parent->subcommands; command->name; command++) {
        if (command != help)
            take_command_row(table, command);
    }
}

TEST(every_command_is_there_with_its_arguments)
{
    struct table *table = read_table("docs/commands.md", "| command | what it does |");

    for (const struct family *family = all_families; family->group; family++) {
        for (const struct command *command = family->commands; command->name; command++) {
            if (command->run)
                take_command_row(table, command);
            if (command->subcommands)
                take_subcommand_rows(table, command);
        }
    }
    assert_no_rows_left(table);
}

TEST(every_policy_is_there)
{
    struct table *table = read_table("docs/eviction.md", "| name | how it works | bits per slot |");
    char row[MAX_ROW];

    for (const struct store_policy *policy = store_policies; policy->name; policy++) {
        snprintf(row, sizeof row, "| `%s` |", policy->name);
        take_row(table, row);
    }
    assert_no_rows_left(table);
}

TEST(every_range_is_there)
{
    struct table *table = read_table("docs/limits.md", "| option | least | most |");
    char row[MAX_ROW], min[MAX_SIZE_TEXT], max[MAX_SIZE_TEXT];

    for (const struct option *option = options; option->name; option++) {
        if (option->is_ignored)
            continue;
        if (option->kind == &kind_integer)
            snprintf(row, sizeof row, "| `%s` | %" PRId64 " | %" PRId64 " |", option->name,
                     option->min, option->max);
        else if (option->kind == &kind_bytes || option->kind == &kind_share)
            snprintf(row, sizeof row, "| `%s` | %s | %s |", option->name,
                     format_size(min, (size_t)option->min), format_size(max, (size_t)option->max));
        else
            continue;
        take_row(table, row);
    }
    assert_no_rows_left(table);
}
