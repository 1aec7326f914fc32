/* All the commands, and how to find one by name. */
#pragma once

#include "server/commands/command.h"

#define REGISTRY_SLOTS 512

struct family {
    const char *group; /* Redis's name for it */
    const struct command *commands;
};

/* Ends with a NULL group. */
extern const struct family families[];

struct registry {
    size_t count;
    struct registry_slot {
        uint64_t start; /* the first eight letters of the name */
        size_t len;
        const struct command *command;
    } slots[REGISTRY_SLOTS];
};

void registry_init(struct registry *registry);

/* Both ignore letter case, and return NULL for an unknown name. */
const struct command *registry_find(const struct registry *registry, struct slice name);
const struct command *subcommand_find(const struct command *parent, struct slice name);
