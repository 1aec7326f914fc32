/* A line as a row of cells, split by libcsv. */
#pragma once

#include <csv.h>
#include <stdint.h>

#include "protocol/slice.h"

#define MAX_CELLS 1024
/* As a separator: a comma, or any run of spaces and tabs. */
#define COMMA_OR_BLANKS ' '

enum split_result {
    SPLIT_DONE,
    SPLIT_OPEN_QUOTE,
    SPLIT_TEXT_AFTER_QUOTE,
    SPLIT_TOO_WIDE,
    SPLIT_NO_MEMORY,
};

struct row {
    size_t count;                  /* without the empty cells at its end */
    struct slice cells[MAX_CELLS]; /* without their quotes and the blanks around them */

    struct csv_parser parser;
    enum split_result result;
    size_t parsed;    /* cells so far, empty or not */
    bool after_blank; /* a blank ended the last cell, so a comma now starts no empty one */
    char *text;       /* the cells, each followed by the separator */
    size_t len, capacity;
};

void row_open(struct row *row);
void row_close(struct row *row);

/* The cells are valid until the next call. */
enum split_result row_split(struct row *row, struct slice line, char separator);
/* After SPLIT_OPEN_QUOTE, continues the quoted cell with the next line. */
enum split_result row_continue(struct row *row, struct slice line);
/* What is wrong, for any result but SPLIT_DONE. */
const char *split_error(enum split_result result);

/* A cell that the row lacks is empty. */
static inline struct slice row_cell(const struct row *row, size_t column)
{
    return column < row->count ? row->cells[column] : slice_of("");
}

#define MAX_CELL_NUMBER INT64_C(10000000000)

/* Parses a whole number as spreadsheets write it: 1024, 1024.0, 1 024, 1'024, 1,024 or 1e+05.
 * Refuses 1.024, and 1,024 among semicolons, which may be fractions. A number larger than
 * MAX_CELL_NUMBER becomes that. */
bool cell_number(struct slice cell, char separator, int64_t *number);
/* True also for the fractions and negative numbers that cell_number() refuses. */
bool looks_numeric(struct slice cell);
