/* COMMAND: the command tables, as clients read them. */
#include "server/commands/admin/name_pattern.h"
#include "server/commands/families.h"
#include "server/dispatch/call_context.h"
#include "server/dispatch/categories.h"
#include "server/dispatch/registry.h"
#include "server/dispatch/request_keys.h"

struct flag_name {
    unsigned flag;
    const char *name;
};

/* Not in the tables: the positions of its keys depend on its arguments. */
#define MOVABLE_KEYS (1U << 31)

static const struct flag_name flag_names[] = {
    {WRITES, "write"},
    {READS, "readonly"},
    {GROWS, "denyoom"},
    {ADMIN, "admin"},
    {FAST, "fast"},
    {NO_AUTH, "no_auth"},
    {NO_SCRIPT, "noscript"},
    {NO_MULTI, "no_multi"},
    {MOVABLE_KEYS, "movablekeys"},
    {0},
};

static const char *const key_flags[][4] = {
    [USE_CHECK] = {"RO"},
    [USE_READ] = {"RO", "access"},
    [USE_CACHE] = {"RW", "access"},
    [USE_EDIT] = {"RW", "access", "update"},
    [USE_MERGE] = {"RW", "access", "insert"},
    [USE_TAKE] = {"RW", "access", "delete"},
    [USE_UPDATE] = {"RW", "update"},
    [USE_ADD] = {"RW", "insert"},
    [USE_REMOVE] = {"RW", "delete"},
    [USE_REPLACE] = {"OW", "update"},
    [USE_CREATE] = {"OW", "insert"},
    [USE_DELETE] = {"RM", "delete"},
    [USE_CHANNEL] = {"not_key"},
};

static void reply_flags(struct output *out, unsigned flags)
{
    unsigned named = 0;

    for (const struct flag_name *name = flag_names; name->name; name++)
        named |= name->flag;
    reply_set(out, count_bits(flags & named));
    for (const struct flag_name *name = flag_names; name->name; name++) {
        if (flags & name->flag)
            reply_status(out, name->name);
    }
}

static void reply_key_flags(struct output *out, enum key_use use, bool is_variable)
{
    size_t count = 0;

    while (key_flags[use][count])
        count++;
    reply_set(out, count + is_variable);
    for (size_t i = 0; i < count; i++)
        reply_status(out, key_flags[use][i]);
    if (is_variable)
        reply_status(out, "variable_flags");
}

/* One of the two steps by which a client finds keys. */
struct key_search {
    const char *type;
    size_t count;
    struct {
        const char *name;
        int value;
    } fields[3];
};

static void reply_key_search(struct output *out, const char *step, struct key_search search)
{
    reply_string(out, step);
    reply_map(out, 2);
    reply_string(out, "type");
    reply_string(out, search.type);
    reply_string(out, "spec");
    reply_map(out, search.count);
    for (size_t i = 0; i < search.count; i++) {
        reply_string(out, search.fields[i].name);
        reply_int(out, search.fields[i].value);
    }
}

/* `at` is 0 for keys that have no fixed place. */
static void reply_key_spec(struct output *out, const struct command *command, enum key_use use,
                           int at, struct key_search search)
{
    reply_map(out, 3);
    reply_string(out, "flags");
    reply_key_flags(out, use, command->find_use);
    reply_key_search(out, "begin_search",
                     at ? (struct key_search){"index", 1, {{"index", at}}} : search);
    reply_key_search(out, "find_keys", search);
}

static struct key_search range_search(int first, int last, int step)
{
    return (struct key_search){
        "range", 3, {{"lastkey", last < 0 ? last : last - first}, {"keystep", step}, {"limit", 0}}};
}

static void reply_key_specs(struct output *out, const struct command *command)
{
    const struct key_range *keys = &command->keys;
    enum key_use use = command_key_use(command, true), later_use = command_key_use(command, false);
    bool is_split = use != later_use && !keys->count_at;

    reply_set(out, (keys->first != 0) + is_split + (keys->count_at || command->find_extra_key));
    if (keys->first)
        reply_key_spec(out, command, use, keys->first,
                       range_search(keys->first, is_split ? keys->first : keys->last, keys->step));
    if (is_split)
        reply_key_spec(out, command, later_use, keys->first + 1,
                       range_search(keys->first + 1, keys->last, keys->step));
    if (keys->count_at)
        reply_key_spec(
            out, command, later_use, keys->count_at,
            (struct key_search){
                "keynum", 3, {{"keynumidx", 0}, {"firstkey", 1}, {"keystep", keys->step}}});
    else if (command->find_extra_key)
        reply_key_spec(out, command, USE_REPLACE, 0, (struct key_search){.type = "unknown"});
}

static bool is_disabled(const struct call *call, const struct command *command)
{
    const struct registry *registry = call_context(call)->registry;

    return registry->is_disabled[registry_id_of(registry, command)];
}

static void reply_info(struct call *call, const struct command *command)
{
    const struct registry *registry = call_context(call)->registry;
    struct output *out = call->out;
    size_t subcommands = subcommand_count(command);
    uint32_t categories = registry->categories[registry_id_of(registry, command)];

    reply_array(out, 10);
    reply_string(out, command->name);
    reply_int(out, command->arity);
    reply_flags(out, command->flags |
                         (command->keys.count_at || command->find_extra_key ? MOVABLE_KEYS : 0));
    reply_int(out, command->keys.first);
    reply_int(out, command->keys.last);
    reply_int(out, command->keys.first ? command->keys.step : 0);
    reply_set(out, count_bits(categories));
    FOR_EACH_BIT (bit, categories)
        output_printf(out, "+@%s\r\n", category_names[bit]);
    reply_set(out, 0); /* tips */
    reply_key_specs(out, command);
    reply_array(out, subcommands);
    for (size_t i = 0; i < subcommands; i++)
        reply_info(call, &command->subcommands[i]);
}

/* Finds a command by name, or a subcommand by a name such as "config|get". */
static const struct command *find(const struct call *call, struct slice name)
{
    bool has_bar = memchr(name.data, '|', name.len);
    const struct command *command =
        registry_find(call_context(call)->registry, slice_take_until(&name, '|'));

    return command && has_bar ? subcommand_find(command, name) : command;
}

static void run_command(struct call *call)
{
    const struct registry *registry = call_context(call)->registry;

    reply_array(call->out, registry->count);
    for (const struct family *family = registry->families; family->group; family++) {
        for (const struct command *command = family->commands; command->name; command++) {
            if (!is_disabled(call, command))
                reply_info(call, command);
        }
    }
}

static void run_count(struct call *call)
{
    reply_int(call->out, (int64_t)call_context(call)->registry->count);
}

static void run_info(struct call *call)
{
    if (call->argc == 2) {
        run_command(call);
        return;
    }
    reply_array(call->out, call->argc - 2);
    for (size_t at = 2; at < call->argc; at++) {
        const struct command *command = find(call, call->argv[at]);

        if (command)
            reply_info(call, command);
        else
            reply_null(call->out);
    }
}

/* Describes the arguments, from which redis-cli makes its hints. Each word of the usage text, or
 * bracketed group of words, is one argument. */
static void reply_arguments(struct output *out, const char *usage)
{
    size_t mark = out->len, count = 0;

    for (const char *word = usage, *end; *word; word = end + (*end == ' '), count++) {
        int depth = 0;

        for (end = word; *end && (*end != ' ' || depth); end++)
            depth += (*end == '[') - (*end == ']');

        size_t optional = *word == '[';

        reply_map(out, 2 + optional);
        reply_string(out, "name");
        reply_bulk(out, (struct slice){word + optional, (size_t)(end - word) - 2 * optional});
        reply_string(out, "type");
        reply_string(out, "string");
        if (optional) {
            reply_string(out, "flags");
            reply_set(out, 1);
            reply_status(out, "optional");
        }
    }
    reply_wrap_array(out, mark, count);
}

static void reply_docs(struct output *out, const struct command *command, const char *group)
{
    size_t subcommands = subcommand_count(command);

    reply_string(out, command->name);

    struct map_reply map = map_begin(out);

    reply_string(map_field(&map, "summary"), command->summary);
    reply_string(map_field(&map, "group"), group);
    if (command->usage)
        reply_arguments(map_field(&map, "arguments"), command->usage);
    if (subcommands)
        reply_map(map_field(&map, "subcommands"), subcommands);
    for (size_t i = 0; i < subcommands; i++)
        reply_docs(out, &command->subcommands[i], group);
    map_end(&map);
}

/* Replies with the docs of the requested commands in a table and in its subcommand tables. Returns
 * how many it wrote. */
static size_t reply_table_docs(struct call *call, const struct command *table, const char *group)
{
    size_t count = 0;

    for (const struct command *command = table; command && command->name; command++) {
        bool asked = call->argc == 2;

        for (size_t at = 2; at < call->argc && !asked; at++)
            asked = slice_is(call->argv[at], command->name);
        if (is_disabled(call, command))
            continue;
        if (asked)
            reply_docs(call->out, command, group);
        count += asked + (call->argc > 2 ? reply_table_docs(call, command->subcommands, group) : 0);
    }
    return count;
}

static void run_docs(struct call *call)
{
    const struct registry *registry = call_context(call)->registry;
    size_t count = 0;

    for (const struct family *family = registry->families; family->group; family++)
        count += reply_table_docs(call, family->commands, family->group);
    reply_wrap_map(call->out, call->reply_start, count);
}

enum { ONLY_KEYS, WITH_FLAGS };

static void reply_keys(struct call *call, const struct request *request)
{
    size_t count = 0;

    for (struct key_arg key = {0}; request_next_key(request, &key); count++) {
        if (call->command->variant == WITH_FLAGS)
            reply_array(call->out, 2);
        reply_bulk(call->out, request->argv[key.at]);
        if (call->command->variant == WITH_FLAGS)
            reply_key_flags(call->out, key.use, false);
    }
    reply_wrap_array(call->out, call->reply_start, count);
}

/* A script may have no keys. Any other command that counts its keys needs at least one. */
static bool has_valid_key_count(const struct request *request)
{
    const struct command *command = request->command;

    return request->keys_end > (size_t)command->keys.count_at || command->flags & RUNS_SCRIPT;
}

static void run_getkeys(struct call *call)
{
    struct request request = {.argc = call->argc - 2, .argv = call->argv + 2};

    request_resolve(&request, call_context(call)->registry);
    if (request.refusal == UNKNOWN_COMMAND || request.refusal == UNKNOWN_SUBCOMMAND)
        call_error(call, "ERR Invalid command specified");
    else if (!request.command->keys.step || request.command->keys.use == USE_CHANNEL)
        call_error(call, "ERR The command has no key arguments");
    else if (request.refusal == WRONG_ARITY)
        call_error(call, "ERR Invalid number of arguments specified for command");
    else if (!has_valid_key_count(&request))
        call_error(call, "ERR Invalid arguments specified for command");
    else
        reply_keys(call, &request);
}

struct name_filter {
    enum { ANY_NAME, BY_MODULE, BY_CATEGORY, BY_PATTERN } kind;
    uint32_t category;
    struct name_pattern pattern;
};

static bool name_filter_or_error(struct call *call, struct name_filter *filter)
{
    filter->kind = ANY_NAME;
    if (call->argc == 2)
        return true;
    if (call->argc != 5 || !slice_is(call->argv[2], "filterby"))
        return call_error(call, SYNTAX_ERROR);
    filter->category = category_find(call->argv[4]);
    if (slice_is(call->argv[3], "module"))
        filter->kind = BY_MODULE;
    else if (slice_is(call->argv[3], "aclcat"))
        filter->kind = BY_CATEGORY;
    else if (slice_is(call->argv[3], "pattern"))
        filter->kind = BY_PATTERN;
    else
        return call_error(call, SYNTAX_ERROR);
    return filter->kind != BY_PATTERN ||
           name_pattern_or_error(call, call->argv[4], &filter->pattern);
}

static bool passes_filter(const struct registry *registry, size_t id,
                          const struct name_filter *filter)
{
    if (filter->kind == BY_CATEGORY)
        return registry->categories[id] & filter->category;
    if (filter->kind == BY_PATTERN)
        return glob_matches(&filter->pattern.glob, slice_of(registry->by_id[id]->name));
    return filter->kind == ANY_NAME;
}

static void run_list(struct call *call)
{
    const struct registry *registry = call_context(call)->registry;
    struct name_filter filter;
    size_t count = 0;

    if (!name_filter_or_error(call, &filter))
        return;
    for (size_t id = 0; id < registry->id_count; id++) {
        if (!registry->is_disabled[id] && passes_filter(registry, id, &filter)) {
            reply_string(call->out, registry->by_id[id]->name);
            count++;
        }
    }
    reply_wrap_array(call->out, call->reply_start, count);
}

static const struct command subcommands[] = {
    {"command|count", run_count, 2, FAST, .summary = "Count the commands"},
    {"command|info", run_info, -2, .usage = "[name ...]",
     .summary = "Get the arity, flags and keys of commands"},
    {"command|docs", run_docs, -2, .usage = "[name ...]",
     .summary = "Get the documentation of commands"},
    {"command|list", run_list, -2,
     .usage = "[FILTERBY MODULE name|ACLCAT category|PATTERN pattern]",
     .summary = "List the names of the commands"},
    {"command|getkeys", run_getkeys, -3, .usage = "command [arg ...]",
     .summary = "Get the keys in a command's arguments"},
    {"command|getkeysandflags", run_getkeys, -3, .variant = WITH_FLAGS,
     .usage = "command [arg ...]", .summary = "Get those keys, and how the command uses each"},
    HELP_OF("command"),
    {0},
};

const struct command introspection_commands[] = {
    {"command", run_command, -1, .summary = "Describe the commands", .subcommands = subcommands},
    {0},
};
