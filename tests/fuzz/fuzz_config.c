/* The input is a configuration file. It must mean the same in UTF-16, and each value that it sets
 * must be taken back as CONFIG GET would show it. */
#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "server/config/sources/file.h"
#include "tests/fuzz/support/fuzz.h"

static struct slice contents;

/* The linker puts this in place of open(), so that `include` reaches no real file. */
int open_contents(const char *path, int flags, ...) __asm__("__wrap_open");

int open_contents(const char *path, int flags, ...)
{
    if (strcmp(path, "input") != 0 || flags & O_DIRECTORY) {
        errno = ENOENT;
        return -1;
    }

    int fd = memfd_create(path, 0);

    INVARIANT(pwrite(fd, contents.data, contents.len, 0) == (ssize_t)contents.len);
    return fd;
}

static bool read_config(struct slice text, struct config *config, struct cause *cause)
{
    contents = text;
    config_init(config);
    return file_read(&(struct draft){.config = config}, "input", cause);
}

static bool agree(const struct option *option, const struct config *a, const struct config *b)
{
    char in_a[CONFIG_TEXT_MAX], in_b[CONFIG_TEXT_MAX];

    option_get(option, a, in_a);
    option_get(option, b, in_b);
    return strcmp(in_a, in_b) == 0;
}

static void check_round_trip(const struct config *config)
{
    struct config again;
    struct cause cause;
    char text[CONFIG_TEXT_MAX];

    config_init(&again);
    for (const struct option *option = options; option->name; option++) {
        option_get(option, config, text);
        INVARIANT(agree(option, config, &again) ||
                  option_set(option, &again, slice_of(text), &cause));
        INVARIANT(agree(option, config, &again));
    }
}

static void check_utf16(struct slice text, const struct config *config, bool is_valid)
{
    static uint16_t wide[1 + STRETCHED_MAX] = {0xfeff};
    struct config again;
    struct cause cause;

    for (size_t i = 0; i < text.len; i++) {
        if ((signed char)text.data[i] <= 0)
            return;
        wide[1 + i] = (unsigned char)text.data[i];
    }
    INVARIANT(read_config((struct slice){(char *)wide, 2 * (1 + text.len)}, &again, &cause) ==
              is_valid);
    for (const struct option *option = options; is_valid && option->name; option++)
        INVARIANT(agree(option, config, &again));
}

void fuzz(struct slice input)
{
    struct slice text = stretch(input);
    struct config config;
    struct cause cause = {0};
    bool is_valid = read_config(text, &config, &cause);

    if (is_valid)
        check_round_trip(&config);
    else
        INVARIANT(strstr(cause.text, "input:"));
    check_utf16(text, &config, is_valid);
}
