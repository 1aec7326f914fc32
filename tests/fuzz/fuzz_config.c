/* The input is a configuration file. It must parse the same in UTF-16, and each value that it sets
 * must survive a round trip through the text that CONFIG GET shows. Its lines are also tried as a
 * command line, and as the environment. */
#include <errno.h>
#include <glob.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "server/config/sources.h"
#include "server/system/log.h"
#include "tests/fuzz/support/fuzz.h"

#define MAX_WORDS 32

static struct slice contents;

/* The linker puts these in place of glob() and open(), so that `include` reaches no real file. */
int match_nothing(void) __asm__("__wrap_glob");
int open_contents(const char *path) __asm__("__wrap_open");

int match_nothing(void)
{
    return GLOB_NOMATCH;
}

int open_contents(const char *path)
{
    if (strcmp(path, "input") != 0) {
        errno = ENOENT;
        return -1;
    }

    int fd = memfd_create(path, 0);

    INVARIANT(pwrite(fd, contents.data, contents.len, 0) == (ssize_t)contents.len);
    return fd;
}

static bool read_config(struct slice text, struct config *config, struct error_text *err)
{
    contents = text;
    config_init(config);

    struct config_builder builder = {.config = config};

    if (!file_read(&builder, "input", err))
        return false;
    *err = builder.error;
    if (*err->text)
        return false;
    memcached_flags_finish(&builder);
    return !*builder.error.text || fail(err, "input: %s", builder.error.text);
}

static bool agree(const struct option *option, const struct config *a, const struct config *b)
{
    char in_a[MAX_CONFIG_TEXT], in_b[MAX_CONFIG_TEXT];

    option_get(option, a, in_a);
    option_get(option, b, in_b);
    return strcmp(in_a, in_b) == 0;
}

static void check_round_trip(const struct config *config)
{
    struct config again;
    struct error_text err;
    char text[MAX_CONFIG_TEXT];

    config_init(&again);
    for (const struct option *option = options; option->name; option++) {
        option_get(option, config, text);
        INVARIANT(agree(option, config, &again) ||
                  option_set(option, &again, slice_of(text), &err));
        INVARIANT(agree(option, config, &again));
    }
}

static void check_utf16(struct slice text, const struct config *config, bool is_valid)
{
    static uint16_t wide[1 + MAX_STRETCHED] = {0xfeff};
    struct config again;
    struct error_text err;

    for (size_t i = 0; i < text.len; i++) {
        if ((signed char)text.data[i] <= 0)
            return;
        wide[1 + i] = (unsigned char)text.data[i];
    }
    INVARIANT(read_config((struct slice){(char *)wide, 2 * (1 + text.len)}, &again, &err) ==
              is_valid);
    for (const struct option *option = options; is_valid && option->name; option++)
        INVARIANT(agree(option, config, &again));
}

/* Lines that start with PLRUD_ are variables. The file named `input` has one setting. */
static void check_command_line(struct slice text)
{
    static struct sources sources;
    char *args[MAX_WORDS + 1] = {0}, *variables[MAX_WORDS + 1] = {0};
    size_t arg_count = 0, variable_count = 0;
    struct config config;
    struct error_text err = {0};
    enum run_mode mode;

    while (text.len && arg_count + variable_count < MAX_WORDS) {
        struct slice line = take_until(&text, '\n');
        char *word = strndup(line.data, line.len);

        if (strncmp(word, "PLRUD_", strlen("PLRUD_")) == 0)
            variables[variable_count++] = word;
        else
            args[arg_count++] = word;
    }
    contents = slice_of("port 7000\n");
    sources.args = args;
    sources.environment = variables;
    log_set_level(LOG_ERROR);
    if (!flags_find_mode(args, &mode, &err))
        INVARIANT(*err.text);
    else if (mode != MODE_HELP && mode != MODE_VERSION && config_read(&config, &sources, &err))
        check_round_trip(&config);
    for (size_t i = 0; i < MAX_WORDS; i++) {
        free(args[i]);
        free(variables[i]);
    }
}

void fuzz(struct slice input)
{
    struct slice text = stretch(input);
    struct config config;
    struct error_text err = {0};
    bool is_valid = read_config(text, &config, &err);

    if (is_valid)
        check_round_trip(&config);
    else
        INVARIANT(strstr(err.text, "input:"));
    check_utf16(text, &config, is_valid);
    check_command_line(text);
}
