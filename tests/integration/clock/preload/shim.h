#pragma once

/* The size of the clock file that means an offset of zero. */
enum { CLOCK_FILE_ZERO = 1 << 20 };
