/* memcached's command line, mapped to plrud's options. The flags come from plrud's arguments, or
 * from the lines of a memcached.conf. Errors are reported as in builder.h. */
#pragma once

#include <stdio.h>

#include "protocol/slice.h"
#include "server/config/config.h"
#include "server/system/log.h"

struct config_builder;

/* What the flags have asked for. Some flags change the meaning of others, in any order, so
 * these are applied last. */
struct memcached_flags {
    bool replaces_memcached; /* the default port is 11211, and there is none for Redis */
    unsigned uses[128];      /* of each flag, by its letter */
    int64_t address_port;    /* the port in -l's addresses, or 0 */
    char addresses[2 * MAX_CONFIG_TEXT]; /* of all -l flags in the current source */
    char user[MAX_CONFIG_TEXT];
};

/* What one argument would be to memcached. The forms are "-m", "-m64", "-m 64", "-dvm",
 * "--memory-limit" and "--memory-limit=64". */
struct memcached_argument {
    char letter;         /* of the last flag in its first word; 0 if memcached has no such flag */
    bool takes_next;     /* the flag's value is the next argument */
    bool is_line;        /* it is split into words, as "-m 64" is */
    bool resembles_word; /* it could also be a word after a dash, such as "-localhost" */
};

struct memcached_argument memcached_argument_of(const char *arg);

/* `next` is the value if that is an argument of its own, and otherwise NULL. */
bool memcached_flag_apply(struct config_builder *builder, char *arg, char *next,
                          struct error_text *err);
/* Applies a line of flags and values. A word that starts with '#' begins a comment. */
bool memcached_line_apply(struct config_builder *builder, struct slice line,
                          struct error_text *err);

/* Chooses the listeners, and refuses a flag that lacks the option it needs. Call it after all
 * sources. */
void memcached_flags_finish(struct config_builder *builder);

void memcached_flags_print_help(FILE *to);
