#include "tests/unit/support/memory_file.h"

#include "store/util/invariant.h"

bool memory_file_write(void *context, void *bytes, size_t len, struct error_text *err)
{
    struct memory_file *file = context;

    (void)err;
    INVARIANT(len <= file->capacity - file->len);
    memcpy(file->bytes + file->len, bytes, len);
    file->len += len;
    return true;
}

bool memory_file_read(void *context, void *bytes, size_t len, struct error_text *err)
{
    struct memory_file *file = context;

    if (len > file->len - file->at)
        return fail(err, "the file ends");
    memcpy(bytes, file->bytes + file->at, len);
    file->at += len;
    return true;
}
