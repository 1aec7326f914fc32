/* Mutations for fuzz_commands. Changing bytes seldom makes a valid command, so most mutations add
 * a line, made up from the usage in the command's own table row. */
#include <ctype.h>
#include <stdlib.h>

#include "server/commands/families.h"
#include "server/dispatch/registry.h"
#include "tests/fuzz/support/fuzz.h"

#define PICK(words) (words)[below(COUNT_OF(words))]

size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t max);
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max, unsigned seed);

/* clang-format off */
static const char *const keys[] = {"s", "n", "h", "l", "set", "z", "k%", "~ik", "~pk", "''",
                                   "user:%:name", "<a&%:b>", "\"\\xff\\r\\n:%\""};
static const char *const values[] = {
    "0", "1", "2", "3", "-1", "-2", "10", "%", "255", "1000", "70000", "262143", "-300",
    "4294967296", "9223372036854775807", "-9223372036854775808", "9223372036854775", "1700000001",
    "1.5", "1e308", "inf", "-inf", "(1", "-", "+", "[a", "(m%", "*", "a", "m%", "''",
    "~gv%", "~jv%", "~kv%", "~nv%", "~pv%"};
static const char *const lines[] = {
    "multi", "exec", "exec", "swap", "wait 1", "wait 2000", "hello 3",
    "flushmatch k*", "flushmatch *[%sz]", "config set maxmemory-policy volatile-ttl",
    "mc set s 1 1 1|7|", "mc append s 0 0 1024|~kv|", "mc prepend h 0 0 1|1|", "mc incr n 9|",
    "mc gats 1 s n z|", "mc md s I T1|", "mc mg k% v N1 R9 c t|", "mc ma n N1 MD D3 v|",
    "mc ms k% 16384 F3|~ov|", "mc delete l|", "mc flush_all 1|", "mc stats|",
    "mc lru_crawler metadump all|", "mc stats cachedump 1 %|", "page"};
/* clang-format on */

static unsigned random_state;

static size_t below(size_t bound)
{
    return (size_t)rand_r(&random_state) % bound;
}

static void add_word(struct output *line, struct slice word)
{
    if (isupper((unsigned char)*word.data))
        output_printf(line, " %.*s", (int)word.len, word.data);
    else if (memmem(word.data, word.len, "key", 3) || slice_is(word, "destination"))
        output_printf(line, " %s", PICK(keys));
    else
        output_printf(line, " %s", PICK(values));
}

static void add_arguments(struct output *line, const char *usage)
{
    for (size_t len; *usage; usage += len) {
        len = MAX(strcspn(usage, " []|."), 1);
        if (*usage == '[' && below(2))
            len = strcspn(usage, "]");
        else if (isalpha((unsigned char)*usage) && usage[len] == '|' && below(2))
            len++; /* takes the next choice */
        else if (*usage == '|')
            len = strcspn(usage, " ]");
        else if (isalpha((unsigned char)*usage))
            add_word(line, (struct slice){usage, len});
    }
}

static void add_command(struct output *line)
{
    static struct registry registry;

    if (!registry.count)
        registry_init(&registry, all_families);

    const struct command *command = registry.by_id[below(registry.id_count)];

    while (!command->keys.first && below(3))
        command = registry.by_id[below(registry.id_count)];
    for (const char *letter = command->name; *letter; letter++)
        output_append(line, *letter == '|' ? " " : letter, 1);
    add_arguments(line, command->usage ? command->usage : "");
}

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max, unsigned seed)
{
    char text[256];
    struct output line = output_fixed(text, sizeof text);

    random_state = seed;
    if (!below(8))
        output_printf(&line, "repeat %zu ", below(400));
    if (below(6))
        add_command(&line);
    else
        output_printf(&line, "%s", PICK(lines));
    output_append(&line, "\n", 1);
    if (size + line.len > max || !below(5))
        return LLVMFuzzerMutate(data, size, max);

    size_t at = below(2) ? size : below(size + 1);

    while (at && data[at - 1] != '\n')
        at--;
    memmove(data + at + line.len, data + at, size - at);
    memcpy(data + at, text, line.len);
    return size + line.len;
}
