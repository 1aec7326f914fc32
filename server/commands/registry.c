#include "server/commands/registry.h"

#include "store/invariant.h"

const struct family families[] = {
    {"string", string_commands},
    {"string", edit_commands},
    {"hash", hash_commands},
    {"list", list_commands},
    {"set", set_commands},
    {"sorted-set", sorted_set_commands},
    {"sorted-set", range_commands},
    {"generic", key_commands},
    {"generic", expire_commands},
    {"generic", scan_commands},
    {"connection", connection_commands},
    {"connection", client_commands},
    {"transactions", transaction_commands},
    {"scripting", script_commands},
    {"server", admin_commands},
    {"server", config_commands},
    {"server", info_commands},
    {"server", slowlog_commands},
    {"server", introspection_commands},
    {"server", latency_commands},
    {0},
};

/* Packs up to eight letters in lower case, so that most names compare as one number. */
static uint64_t name_start(struct slice name)
{
    uint64_t start = 0;

    for (size_t i = 0; i < name.len && i < sizeof start; i++) {
        unsigned c = (unsigned char)name.data[i];

        start = start << 8 | c | (c - 'A' < 26 ? 0x20 : 0);
    }
    return start;
}

static size_t first_slot(uint64_t start)
{
    return (start * 0x9e3779b97f4a7c15 >> 48) % REGISTRY_SLOTS;
}

static void number(struct registry *registry, const struct command *command)
{
    INVARIANT(registry->id_count < MOST_COMMANDS);
    registry->by_id[registry->id_count++] = command;
}

static void add(struct registry *registry, const struct command *command)
{
    struct slice name = slice_of(command->name);
    size_t at = first_slot(name_start(name));

    INVARIANT(!registry_find(registry, name));
    while (registry->slots[at].command)
        at = (at + 1) % REGISTRY_SLOTS;
    registry->slots[at] = (struct registry_slot){name_start(name), (uint16_t)name.len,
                                                 (uint16_t)registry->id_count, command};
    registry->count++;
    number(registry, command);
    for (command = command->subcommands; command && command->name; command++)
        number(registry, command);
}

void registry_init(struct registry *registry)
{
    *registry = (struct registry){0};
    for (const struct family *family = families; family->group; family++) {
        for (const struct command *command = family->commands; command->name; command++)
            add(registry, command);
    }
}

const struct registry_slot *registry_lookup(const struct registry *registry, struct slice name)
{
    uint64_t start = name_start(name);

    for (size_t at = first_slot(start);; at = (at + 1) % REGISTRY_SLOTS) {
        const struct registry_slot *slot = &registry->slots[at];

        if (!slot->command || (slot->start == start && slot->len == name.len &&
                               (name.len <= sizeof start || slice_is(name, slot->command->name))))
            return slot;
    }
}

const struct command *subcommand_find(const struct command *parent, struct slice name)
{
    size_t prefix = strlen(parent->name) + 1;

    for (const struct command *command = parent->subcommands; command && command->name; command++) {
        if (slice_is(name, command->name + prefix))
            return command;
    }
    return NULL;
}
