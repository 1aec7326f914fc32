#pragma once

/* The size of the shim's file at which the clock is right. */
enum { CLOCK_FILE_ZERO = 1 << 20 };
