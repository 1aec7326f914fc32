/* A command is one row in its family's table. The dispatcher checks the arity, hashes the keys and
 * locks their shards, so a handler contains only the command's own logic. */
#pragma once

#include "protocol/slice.h"
#include "store/types.h"

struct call;

enum command_flag {
    READS = 1 << 0,
    WRITES = 1 << 1,
    GROWS = 1 << 2, /* may need memory */
    FAST = 1 << 3,  /* Redis's flag: its time does not depend on the size of the stored data */
    ADMIN = 1 << 4,
    ALL_SHARDS = 1 << 5,
    /* With ALL_SHARDS: the handler can lock them one at a time. It needs all at once only in a
     * transaction or a script, or after it has had to wait, so that it cannot starve. */
    EACH_SHARD = 1 << 18,
    NO_AUTH = 1 << 6,     /* allowed before the client has authenticated */
    HAS_SECRETS = 1 << 7, /* its arguments are kept out of SLOWLOG */
    NO_QUEUE = 1 << 8,    /* runs at once, even after MULTI */
    NO_MULTI = 1 << 9,    /* is refused after MULTI */
    NO_SCRIPT = 1 << 10,  /* is refused in a script, as ADMIN commands are too */
    MAY_WRITE = 1 << 11,  /* a script or PUBLISH, which CLIENT PAUSE WRITE holds back too */
    RUNS_SCRIPT = 1 << 12,
    WHILE_BUSY = 1 << 13,       /* allowed while a script makes its worker answer BUSY */
    WHILE_SUBSCRIBED = 1 << 14, /* allowed to a RESP2 client that has subscriptions */
    NO_LOADING = 1 << 15,       /* is refused while the snapshot loads, as all that use keys are */
    ONLY_DELETES = 1 << 16,
    ONLY_PEEKS = 1 << 17, /* reads no value, and does not count as a use of its key */
};

#define MAX_FAST_ARGS 64 /* with more, even a FAST command may be slow */

/* Which arguments are keys: those from `first` to `last`, where a negative `last` counts from the
 * end; and, if argument `count_at` is a number of keys, so many after it. */
struct key_range {
    int first, last, step;
    int count_at;
};

/* clang-format off */
#define ONE_KEY {1, 1, 1, 0}
#define SECOND_KEY {2, 2, 1, 0}
#define TWO_KEYS {1, 2, 1, 0}
#define ALL_KEYS {1, -1, 1, 0}
#define ALL_BUT_LAST {1, -2, 1, 0}
#define ALL_PAIRS {1, -1, 2, 0}
#define COUNTED_KEYS(count_at) {0, 0, 1, count_at}
#define ONE_AND_COUNTED_KEYS {1, 1, 1, 2}
/* clang-format on */

struct command {
    const char *name; /* a subcommand is "parent|name" */
    void (*run)(struct call *call);
    int arity; /* arguments including the name; -n means at least n */
    unsigned flags;
    struct key_range keys;
    /* For a handler that serves several commands: the type of value that this one works on, and
     * what else sets it apart. The handler says what its variants mean. */
    enum store_type type;
    int variant;
    const char *usage, *summary;
    const char *if_too_large; /* advice for the error when its request or its reply is too large */
    const char *event; /* the keyspace event for a key that it writes, unless that is its name */
    /* The index of an argument that the handler only measures and passes to call_put(), or 0. A
     * large value there is received straight into the store's pages. */
    size_t value_at;
    /* For COMMAND GETKEYS: returns the index of a key that an option names, or 0. */
    size_t (*find_extra_key)(const struct slice *argv, size_t argc);
    /* Selected by the first argument. `run` then handles only a call without arguments. */
    const struct command *subcommands;
};

/* One file's table of commands. */
struct family {
    const char *group;              /* Redis's name for the command group */
    const struct command *commands; /* ends with a NULL name */
};
