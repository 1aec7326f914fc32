/* Reads the small files of /proc and /sys, without allocating. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Reads the start of `folder`/`name` into `text`, and returns it. It is "" if the file is missing.
 */
char *kernel_file_read(char *text, size_t size, const char *folder, const char *name);
/* The number after the first `label` in `text`, or 0. */
uint64_t number_after(const char *text, const char *label);
