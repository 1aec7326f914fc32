/* All the commands, and how to find one by name. */
#pragma once

#include "protocol/slice.h"
#include "server/dispatch/command.h"
#include "server/state/counters.h"

#define REGISTRY_SLOTS (2 * MAX_COMMANDS)

struct registry {
    const struct family *families;
    size_t count, id_count; /* without subcommands, and with */
    const struct command *by_id[MAX_COMMANDS];
    struct registry_slot {
        uint64_t ends; /* of the name, four letters each */
        uint16_t len;
        uint16_t id; /* its subcommands have the next ones */
        const struct command *command;
    } slots[REGISTRY_SLOTS];
};

/* The families end with a NULL group. */
void registry_init(struct registry *registry, const struct family *families);

/* These ignore letter case. The command is NULL for an unknown name. */
const struct registry_slot *registry_lookup(const struct registry *registry, struct slice name);

static inline const struct command *registry_find(const struct registry *registry,
                                                  struct slice name)
{
    return registry_lookup(registry, name)->command;
}

const struct command *subcommand_find(const struct command *parent, struct slice name);
size_t subcommand_count(const struct command *parent);
