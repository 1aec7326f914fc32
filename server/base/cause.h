/* Why something failed, in words for the operator. */
#pragma once

#include "protocol/output.h"

struct error_text {
    char text[512];
};

/* Returns false, for `return fail(cause, ...)`. The arguments may include the old text. */
PRINTF_LIKE(2, 3) bool fail(struct error_text *err, const char *format, ...);
