#include "server/commands/all.h"

#include "server/commands/family.h"

#define AS_ROW(group, table) {group, table},

const struct family all_families[] = {FAMILIES(AS_ROW){0}};
