#include "server/scripts/lua/liblua.h"

#include <dlfcn.h>

struct lua_functions lua;
struct lua_auxiliaries luaL;
struct lua_libraries luaopen;

bool liblua_load(struct error_text *err)
{
    void *library = dlopen("liblua5.1.so.0", RTLD_NOW);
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
    return found || fail(err, "scripts need Lua 5.1: %s", dlerror());
}
