/* The search for shared text, on values of few letters: every short word is common in them, and no
 * long run is. */
#include <string.h>

#include "store/compression/shared_text.h"
#include "tests/unit/support/unit.h"

enum { CAPACITY = 16 << 10, VALUES = 400, VALUE_BYTES = 200, PHRASE_BYTES = 60 };

static char values[VALUES][VALUE_BYTES], content[CAPACITY];

static void fill(char *to, size_t len, const char *letters)
{
    for (size_t at = 0; at < len; at++)
        to[at] = letters[random_below(strlen(letters))];
}

/* Each key's value is offered three times. Returns the length of the content. */
static size_t search(void)
{
    static uint64_t memory[CAPACITY];
    struct shared_text *text = shared_text_in(memory, CAPACITY);

    assert_true(shared_text_bytes(CAPACITY) <= sizeof memory);
    for (size_t key = 0; key < VALUES; key++) {
        for (int write = 0; write < 3; write++)
            shared_text_add(text, key + 1, values[key], VALUE_BYTES, key % 2);
    }

    size_t len = shared_text_choose(text, sizeof content);

    shared_text_copy(text, content, len);
    return len;
}

static size_t values_with(const char *run, size_t len)
{
    size_t count = 0;

    for (size_t key = 0; key < VALUES; key++)
        count += memmem(values[key], VALUE_BYTES, run, len) != NULL;
    return count;
}

TEST(the_content_is_made_of_runs_that_eight_keys_have_whole)
{
    fill((char *)values, sizeof values, "01");

    size_t len = search();
    bool ends_run[CAPACITY + 1] = {true};

    assert_true(len > 100);
    for (size_t start = 0; start < len; start++) {
        for (size_t end = start + 10; ends_run[start] && end <= len &&
                                      values_with(content + start, end - start) >= MIN_SHARERS;
             end++)
            ends_run[end] = true;
    }
    assert_true(ends_run[len]);
}

TEST(a_phrase_needs_eight_keys)
{
    static const char letters[] = "abcdefghijklmnopqrstuvwxyz";
    char phrase[PHRASE_BYTES];

    fill(phrase, sizeof phrase, letters);
    fill((char *)values, sizeof values, letters);
    for (size_t key = 0; key < MIN_SHARERS; key++) {
        assert_int_equal(search(), 0);
        values[key][key] = values[key][key + 1 + PHRASE_BYTES] = (char)('0' + key);
        memcpy(values[key] + key + 1, phrase, sizeof phrase);
    }
    assert_int_equal(search(), sizeof phrase);
    assert_memory_equal(content, phrase, sizeof phrase);
}
