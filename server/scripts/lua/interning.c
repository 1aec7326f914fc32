/* Interns Lua's strings by a hash of all their bytes, as Redis does. Stock Lua samples at most 32,
 * so long strings that differ in a few places, such as JSON with an id, collide and take quadratic
 * time. The linker sends the library's calls of luaS_newlstr() here; see scripts.mk.
 *
 * Debian does not ship Lua's private headers, so the structures below repeat how those of
 * Lua 5.1.5, its last release, begin. */
#include <limits.h>

#include "server/scripts/lua/liblua.h"
#include "store/shard/hash.h"

_Static_assert(LUA_VERSION_NUM == 501, "the layouts are those of Lua 5.1");

#define MAX_BYTEWISE 64 /* a longer string is seldom a key, and XXH3 is far faster for it */
#define WHITE_BITS 3    /* of the collector's marks */

struct lua_string {
    struct lua_string *next;
    unsigned char type, marked, reserved;
    unsigned hash;
    size_t len;
    char bytes[];
};

struct lua_globals {
    struct lua_string **buckets;
    uint32_t strings;
    int bucket_count;
    lua_Alloc allocate;
    void *allocator_context;
    unsigned char current_white;
};

struct lua_thread {
    void *next;
    unsigned char type, marked, status;
    void *top, *base;
    struct lua_globals *globals;
};

void *luaM_realloc_(lua_State *L, void *block, size_t old_size, size_t size);
void luaS_resize(lua_State *L, int bucket_count);
struct lua_string *intern_string(lua_State *L, const char *bytes,
                                 size_t len) __asm__("__wrap_luaS_newlstr");

/* A short string has stock Lua's hash, so that tables are traversed in the same order as in Redis.
 */
static unsigned hash_of(const char *bytes, size_t len)
{
    unsigned hash = (unsigned)len;

    if (len > MAX_BYTEWISE)
        return (unsigned)hash_bytes(bytes, len, 0);
    while (len--)
        hash ^= (hash << 5) + (hash >> 2) + (unsigned char)bytes[len];
    return hash;
}

__attribute__((used)) struct lua_string *intern_string(lua_State *L, const char *bytes, size_t len)
{
    struct lua_globals *globals = ((struct lua_thread *)L)->globals;
    unsigned hash = hash_of(bytes, len);
    struct lua_string **bucket = &globals->buckets[hash & (unsigned)(globals->bucket_count - 1)];
    struct lua_string *string = *bucket;

    for (; string; string = string->next) {
        if (string->hash != hash || string->len != len || memcmp(string->bytes, bytes, len) != 0)
            continue;
        /* One that has the other white is dead, and about to be swept. */
        if (string->marked & ~globals->current_white & WHITE_BITS)
            string->marked ^= WHITE_BITS;
        return string;
    }
    string = luaM_realloc_(L, NULL, 0, sizeof *string + len + 1);
    *string = (struct lua_string){*bucket, LUA_TSTRING, globals->current_white & WHITE_BITS,
                                  0,       hash,        len};
    *(char *)mempcpy(string->bytes, bytes, len) = '\0';
    *bucket = string;
    if (++globals->strings > (uint32_t)globals->bucket_count &&
        globals->bucket_count <= INT_MAX / 2)
        luaS_resize(L, globals->bucket_count * 2);
    return string;
}
