# Only SHA-1 is wanted of libmd, and a shared library would count whole against maxmemory.
LIBRARIES += -l:libmd.a

# ThreadSanitizer does not see Lua's fortified longjmp(), so it must not track the frames that one
# can skip. Their reads and writes are still checked.
$(BUILD)/tsan/obj/server/scripts/%.o: CPPFLAGS += --param=tsan-instrument-func-entry-exit=0

# Lua is loaded at run time, first from where it is now. $(call find_library,NAMES) follows the link
# that a development package installs, which may be missing where plrud runs.
find_library = $(firstword $(realpath $(foreach name,$(1),$(shell $(CC) -print-file-name=$(name)))))
LUA_LIBRARY ?= $(call find_library,liblua5.1.so liblua-5.1.so)
LUA_BIT     ?= $(call find_library,lua/5.1/bit.so)

%/server/scripts/lua/liblua.o: \
    CPPFLAGS += -DLUA_LIBRARY_FILE='"$(LUA_LIBRARY)"' -DLUA_BIT_FILE='"$(LUA_BIT)"'
