/* Giving up root for another user, as memcached's -u does. */
#pragma once

#include "server/system/log.h"

/* Both do nothing unless the process runs as root and `name` is not empty. The lookup may load
 * libraries, so call them before the program's memory is measured, and before any thread starts. */
bool user_check(const char *name, struct error_text *err);
bool user_become(const char *name, struct error_text *err);
