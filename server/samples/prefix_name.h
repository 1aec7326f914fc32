/* The prefix under which a key is counted: its name, cut at colons, with a * for each id.
 *
 *     user:1234:profile   user:*:profile
 *     page:home           page:*            the last part is the id, unless one came before it
 *     plain               *
 */
#pragma once

#include <stdint.h>

#include "protocol/slice.h"

#define MAX_PREFIX 63

struct prefix_name {
    uint8_t len;
    char text[MAX_PREFIX];
};

void prefix_name_of_key(struct prefix_name *name, struct slice key);
/* Drops the last part that is not a *. Doing so again and again ends at "*". */
void prefix_name_widen(struct prefix_name *name);

static inline struct slice prefix_name_text(const struct prefix_name *name)
{
    return (struct slice){name->text, name->len};
}
