/* The common header of the fuzz targets. Each defines fuzz(), and checks with INVARIANT(). */
#pragma once

#include <stdint.h>

#include "protocol/output.h"
#include "store/util/invariant.h"
#include "store/util/macros.h"

#define MAX_STRETCHED (160 * KIB)

void fuzz(struct slice input);

/* Lets a short input reach the limits: "~ax" becomes one x, "~bx" two, "~cx" four, and so on to
 * "~qx". The result lasts until the next call. */
struct slice stretch(struct slice input);

/* Takes the bytes before the next `separator`, and drops that. */
struct slice take_until(struct slice *input, char separator);

/* A copy in a block of just its size, so that ASan sees an overrun. Free its data. */
struct slice exact_copy(struct slice bytes);

/* The `grow` function of an output whose data comes from malloc(). */
bool grow_output(struct output *out, size_t more);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);
