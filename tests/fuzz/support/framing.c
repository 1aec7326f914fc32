#include "tests/fuzz/support/framing.h"

#include "protocol/number.h"
#include "tests/fuzz/support/fuzz.h"

bool take_reply(struct slice *rest, bool resp3)
{
    for (int64_t left = 1; left; left--) {
        struct slice line = take_until(rest, '\r');
        int64_t count = 0;

        if (!rest->len)
            return false;
        INVARIANT(line.len && !memchr(line.data, '\n', line.len) && *rest->data == '\n');
        *rest = slice_from(*rest, 1);

        char mark = *line.data;

        INVARIANT(mark && strchr(resp3 ? "+-:$*_,#%~=>" : "+-:$*", mark));
        INVARIANT(!strchr(":$*%~=>", mark) || parse_int(slice_from(line, 1), &count));
        if ((mark == '$' || mark == '=') && count >= 0) {
            if (rest->len < (size_t)count + 2)
                return false;
            INVARIANT(!memcmp(rest->data + count, "\r\n", 2));
            *rest = slice_from(*rest, (size_t)count + 2);
        } else if (strchr("*%~>", mark) && count > 0) {
            left += mark == '%' ? 2 * count : count;
        }
    }
    return true;
}
