/* conf/plrud.conf and docs/configuration.md must match the option table. */
#include <ctype.h>
#include <stdio.h>

#include "server/config/builder.h"
#include "server/config/lines.h"
#include "tests/unit/support/unit.h"

#define MAX_ENTRY 128

/* The file has one entry for each option, in the table's order, and no others. */
static void assert_matches_options(const char *path,
                                   bool (*is_entry)(const char *line, const char *before),
                                   void (*format_entry)(const struct option *, char *))
{
    const struct option *option = options;
    char line[MAX_LINE_BYTES + 1], before[sizeof line] = "", expected[MAX_ENTRY];
    struct lines lines;
    FILE *file = fopen(path, "re");

    assert_non_null(file);
    lines_open(&lines, file, MAX_LINE_BYTES);
    for (; lines_next(&lines); memcpy(before, line, sizeof line)) {
        snprintf(line, sizeof line, "%.*s", (int)lines.len, lines.text);
        if (!is_entry(line, before))
            continue;
        assert_non_null(option->help);
        format_entry(option++, expected);
        line[strlen(expected)] = '\0';
        assert_string_equal(line, expected);
    }
    lines_close(&lines);
    fclose(file);
    assert_null(option->help);
}

static bool is_sample(const char *line, const char *before)
{
    if (line[0] != '#' || !islower((unsigned char)line[1])) {
        assert_true(line[0] == '#' || !line[0]); /* nothing is set */
        return false;
    }

    const char *space = strchrnul(line, ' ');
    const struct option *option = option_find((struct slice){line + 1, (size_t)(space - line - 1)});

    assert_non_null(option);
    assert_string_equal(space + 1, *option->initial ? option->initial : "\"\"");
    assert_memory_equal(before, "# ", 2);
    assert_int_equal(strstr(before, "(live)") != NULL, option->live);
    return true;
}

static void format_sample(const struct option *option, char *to)
{
    snprintf(to, MAX_ENTRY, "#%s ", option->name);
}

TEST(the_sample_file_shows_every_option_and_its_default)
{
    assert_matches_options("conf/plrud.conf", is_sample, format_sample);
}

/* The table of options is the only one with four columns. */
static bool is_row(const char *line, const char *before)
{
    size_t bars = 0;

    (void)before;
    for (const char *c = line; *c; c++)
        bars += *c == '|';
    return bars == 5 && !strncmp(line, "| `", 3);
}

static void format_row(const struct option *option, char *to)
{
    snprintf(to, MAX_ENTRY, "| `%s` | %s%s%s| %s|", option->name, *option->initial ? "`" : "",
             option->initial, *option->initial ? "` " : "", option->live ? "yes " : "");
}

TEST(the_manual_has_a_row_for_every_option)
{
    assert_matches_options("docs/configuration.md", is_row, format_row);
}
