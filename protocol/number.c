#include "protocol/number.h"

#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

bool parse_int(struct slice text, int64_t *value)
{
    bool negative = text.len && text.data[0] == '-';
    struct slice digits = slice_from(text, negative);
    uint64_t magnitude = 0;

    /* Nineteen digits cannot overflow 64 unsigned bits. */
    if (!digits.len || digits.len > 19 || (digits.data[0] == '0' && text.len > 1))
        return false;
    for (size_t i = 0; i < digits.len; i++) {
        unsigned digit = (unsigned char)digits.data[i] - (unsigned)'0';

        if (digit > 9)
            return false;
        magnitude = magnitude * 10 + digit;
    }
    if (magnitude > (uint64_t)INT64_MAX + negative)
        return false;
    *value = (int64_t)(negative ? -magnitude : magnitude);
    return true;
}

/* Copies `text` to a C string for strtod() or strtold(), and clears errno. False if it is too
 * long. */
static bool to_c_string(struct slice text, char copy[static MAX_FLOAT_TEXT])
{
    if (text.len >= MAX_FLOAT_TEXT)
        return false;
    memcpy(copy, text.data, text.len);
    copy[text.len] = '\0';
    errno = 0;
    return true;
}

/* True if strtod() or strtold() has just consumed all `len` bytes, with no leading space, and
 * produced a number that is in range and not NaN. */
static bool is_strict(const char *copy, size_t len, const char *end, long double value)
{
    if (errno == ERANGE && (isinf(value) || fpclassify(value) == FP_ZERO))
        return false;
    return len && !isspace((unsigned char)copy[0]) && end == copy + len && !isnan(value);
}

bool parse_float(struct slice text, long double *value)
{
    char copy[MAX_FLOAT_TEXT], *end;

    if (!to_c_string(text, copy))
        return false;
    *value = strtold(copy, &end);
    return is_strict(copy, text.len, end, *value);
}

bool parse_double(struct slice text, double *value)
{
    char copy[MAX_FLOAT_TEXT], *end;
    int64_t whole;

    if (parse_int(text, &whole)) {
        *value = (double)whole;
        return true;
    }
    if (!to_c_string(text, copy))
        return false;
    *value = strtod(copy, &end);
    return is_strict(copy, text.len, end, *value);
}

bool parse_double_loosely(struct slice text, double *value)
{
    char copy[MAX_FLOAT_TEXT], *end;

    if (!to_c_string(text, copy))
        return false;
    *value = strtod(copy, &end);
    return !*end && !isnan(*value);
}

size_t format_uint(char to[static MAX_INT_TEXT], uint64_t value)
{
    size_t len = 1;

    for (uint64_t rest = value; rest >= 10; rest /= 10)
        len++;
    for (size_t i = len; i--; value /= 10)
        to[i] = (char)('0' + value % 10);
    return len;
}

size_t format_int(char to[static MAX_INT_TEXT], int64_t value)
{
    char digits[MAX_INT_TEXT];

    if (value >= 0)
        return format_uint(to, (uint64_t)value);

    size_t len = format_uint(digits, -(uint64_t)value);

    to[0] = '-';
    memcpy(to + 1, digits, len);
    return len + 1;
}

size_t format_float(char to[static MAX_FLOAT_TEXT], long double value)
{
    size_t len = (size_t)snprintf(to, MAX_FLOAT_TEXT, "%.17Lf", value);

    while (to[len - 1] == '0')
        len--;
    if (to[len - 1] == '.')
        len--;
    if (len == 2 && to[0] == '-' && to[1] == '0') {
        to[0] = '0';
        len = 1;
    }
    return len;
}

size_t format_double(char to[static MAX_DOUBLE_TEXT], double value)
{
    /* Most scores are integers, and snprintf() is slow. Negative zero goes to snprintf(), which
     * keeps its sign. */
    if (fabs(value) < 1e17 && value == (double)(int64_t)value && (value != 0 || !signbit(value)))
        return format_int(to, (int64_t)value);
    return (size_t)snprintf(to, MAX_DOUBLE_TEXT, "%.17g", value);
}
