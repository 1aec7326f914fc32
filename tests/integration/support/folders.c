#include "tests/integration/support/folders.h"

#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tests/integration/support/check.h"

#define TEMPLATE "/tmp/plrud-test-XXXXXX"

static char paths[32][sizeof TEMPLATE];
static size_t count;

const char *temporary_folder(void)
{
    assert_true(count < COUNT_OF(paths));
    assert_non_null(mkdtemp(memcpy(paths[count], TEMPLATE, sizeof TEMPLATE)));
    return paths[count++];
}

static int remove_one(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)status, (void)kind, (void)walk;
    return remove(path);
}

/* It also runs at exit, since a server that stops badly cuts the harness's clean-up short. */
__attribute__((destructor)) void temporary_folder_remove_all(void)
{
    while (count)
        nftw(paths[--count], remove_one, 8, FTW_DEPTH | FTW_PHYS);
}
