#include "server/scripts/lua/liblua.h"

#include <dlfcn.h>
#include <pthread.h>

#include "server/system/memory.h"

struct lua_functions lua;
struct lua_auxiliaries luaL;
struct lua_libraries luaopen;

#ifndef LUA_LIBRARY_FILE
#define LUA_LIBRARY_FILE ""
#define LUA_BIT_FILE ""
#endif

/* The first of each is where the build found it. The others are the names that Debian, Fedora and
 * SUSE give it. */
static const char *const lua_files[] = {LUA_LIBRARY_FILE, "liblua5.1.so.0", "liblua-5.1.so",
                                        "liblua5.1.so.5.1", NULL};
static const char *const bit_files[] = {LUA_BIT_FILE, "liblua5.1-bitop.so.0",
                                        "/usr/lib64/lua/5.1/bit.so", NULL};

/* RTLD_GLOBAL, because a module such as BitOp expects the program to have Lua's symbols. */
static void *open_first(const char *const *files)
{
    void *library = NULL;

    for (; *files && !library; files++)
        library = **files ? dlopen(*files, RTLD_NOW | RTLD_GLOBAL) : NULL;
    return library;
}

static bool find_functions(void *library)
{
    bool found = library;

#define FIND(name) found = found && (lua.name = dlsym(library, "lua_" #name));
    LUA_FUNCTIONS(FIND)
#undef FIND
#define FIND(name) found = found && (luaL.name = dlsym(library, "luaL_" #name));
    LUA_AUXILIARIES(FIND)
#undef FIND
#define FIND(name) found = found && (luaopen.name = dlsym(library, "luaopen_" #name));
    LUA_LIBRARIES(FIND)
#undef FIND
    return found;
}

bool liblua_load(size_t *bytes, struct error_text *err)
{
    /* Static, since a process loads a library only once. */
    static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    static size_t loaded_bytes;
    static bool is_loaded;

    pthread_mutex_lock(&mutex);
    if (!is_loaded) {
        size_t before = memory_of_program(0);

        is_loaded = find_functions(open_first(lua_files)) ||
                    fail(err, "scripts need Lua 5.1: %s", dlerror());

        void *bit = is_loaded ? open_first(bit_files) : NULL;

        luaopen.bit = bit ? dlsym(bit, "luaopen_bit") : NULL;
        loaded_bytes = memory_of_program(0) - before;
    }

    bool result = is_loaded;

    *bytes = loaded_bytes;
    pthread_mutex_unlock(&mutex);
    return result;
}

void liblua_warn_if_missing(void)
{
    void *library = open_first(lua_files), *bit = library ? open_first(bit_files) : NULL;

    if (!library)
        log_line(LOG_WARNING, "scripts will fail, since Lua 5.1 is not installed: %s", dlerror());
    else if (!bit)
        log_line(LOG_WARNING, "scripts will lack `bit`, since Lua BitOp is not installed: %s",
                 dlerror());
    if (bit)
        dlclose(bit);
    if (library)
        dlclose(library);
}
