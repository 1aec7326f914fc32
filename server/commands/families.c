#include "server/commands/families.h"

#include "server/dispatch/call_context.h"
#include "server/dispatch/registry.h"

#define AS_ROW(group, table) {group, table},

const struct family all_families[] = {FAMILIES(AS_ROW){0}};

void run_help(struct call *call)
{
    const struct command *parent = registry_find(call_context(call)->registry, call->argv[0]);
    char name[MAX_COMMAND_NAME];

    reply_array(call->out, 1 + 2 * subcommand_count(parent));
    output_printf(call->out, "+%s <subcommand> [<arg> [value] [opt] ...]. Subcommands are:\r\n",
                  upper_case(name, parent->name));
    for (const struct command *command = parent->subcommands; command->name; command++)
        output_printf(call->out, "+%s%s%s\r\n+    %s.\r\n",
                      upper_case(name, strchr(command->name, '|') + 1), command->usage ? " " : "",
                      command->usage ? command->usage : "", command->summary);
}
