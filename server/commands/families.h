/* The list of all command tables. Each ends the file of its family of commands. */
#pragma once

#include "server/dispatch/call.h"

/* Each row has Redis's name for the command group, and the family's table. */
#define FAMILIES(F)                              \
    F("string", string_commands)                 \
    F("string", edit_commands)                   \
    F("string", lcs_commands)                    \
    F("bitmap", bitmap_commands)                 \
    F("bitmap", bitfield_commands)               \
    F("hyperloglog", hyperloglog_commands)       \
    F("hash", hash_commands)                     \
    F("hash", field_deadline_commands)           \
    F("list", list_commands)                     \
    F("list", list_search_commands)              \
    F("set", set_commands)                       \
    F("set", set_algebra_commands)               \
    F("sorted-set", sorted_set_commands)         \
    F("sorted-set", range_commands)              \
    F("sorted-set", sorted_set_algebra_commands) \
    F("generic", key_commands)                   \
    F("generic", expire_commands)                \
    F("generic", scan_commands)                  \
    F("generic", flushmatch_commands)            \
    F("generic", copy_commands)                  \
    F("generic", restore_commands)               \
    F("generic", sort_commands)                  \
    F("generic", object_commands)                \
    F("connection", connection_commands)         \
    F("connection", client_commands)             \
    F("pubsub", pubsub_commands)                 \
    F("transactions", transaction_commands)      \
    F("scripting", script_commands)              \
    F("cluster", cluster_commands)               \
    F("server", admin_commands)                  \
    F("server", replication_commands)            \
    F("server", memory_commands)                 \
    F("server", topkeys_commands)                \
    F("server", acl_commands)                    \
    F("server", config_commands)                 \
    F("server", info_commands)                   \
    F("server", monitor_commands)                \
    F("server", slowlog_commands)                \
    F("server", introspection_commands)          \
    F("server", latency_commands)

#define DECLARE(group, table) extern const struct command table[];
FAMILIES(DECLARE)
#undef DECLARE

/* Every family, followed by a row with a NULL group. */
extern const struct family all_families[];

/* The handler of the HELP subcommand, for any command that has subcommands. */
void run_help(struct call *call);
/* The handler of PUBLISH, whose last two arguments are the channel and the message. */
void run_publish(struct call *call);
/* The handler of FLUSHMATCH, whose last argument is the pattern. */
void run_flushmatch(struct call *call);

/* clang-format off */
#define HELP_OF(parent) {parent "|help", run_help, 2, .summary = "List the subcommands"}
/* clang-format on */
