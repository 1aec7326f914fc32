/* Bounds the time and the stack of string.find(), match(), gmatch() and gsub().
 *
 * Lua's matcher can take exponential time, recurses without a limit, and cannot be interrupted. So
 * each search first runs in the matcher here, which takes the same steps but checks the deadline
 * and its own depth. Only a search that finishes here is passed to Lua. */
#include <ctype.h>

#include "server/scripts/lua/guard.h"
#include "server/scripts/lua/sandbox.h"
#include "store/util/macros.h"

#define MAX_DEPTH 500
#define STEPS_PER_CHECK 16384
#define SPECIALS "^$*+?.([%-"

enum { UNFINISHED = -1, POSITION = -2 }; /* in place of a capture's length */

/* Throughout, `s` points into the subject and `p` into the pattern, which ends at a NUL. */
struct search {
    lua_State *L;
    const char *start, *end, *pattern;
    struct slice replacement;
    volatile size_t steps; /* volatile, so that loops that only count are not optimised away */
    int depth, captures;
    struct capture {
        const char *start;
        ptrdiff_t len;
    } capture[LUA_MAXCAPTURES];
};

static const char *match(struct search *search, const char *s, const char *p);

static void count_steps(struct search *search, size_t steps)
{
    search->steps += steps;
    if (search->steps > STEPS_PER_CHECK) {
        search->steps = 0;
        guard_check(search->L);
    }
}

static const char *pattern_error(const struct search *search, const char *why)
{
    luaL.error(search->L, "%s", why);
    __builtin_unreachable();
}

/* Returns the end of a single-character item: a literal, a dot, a class such as %d, or a set. */
static const char *item_end(struct search *search, const char *item)
{
    const char *p = item + 1;

    if (*item == '%')
        return *p ? p + 1 : pattern_error(search, "malformed pattern (ends with '%')");
    if (*item != '[')
        return p;
    p += *p == '^';
    do {
        if (!*p)
            return pattern_error(search, "malformed pattern (missing ']')");
        p += *p == '%' && p[1] ? 2 : 1;
    } while (*p != ']');
    count_steps(search, (size_t)(p - item));
    return p + 1;
}

static bool in_class(int c, unsigned char class)
{
    static int (*const tests[128])(int) = {
        ['a'] = isalpha, ['c'] = iscntrl, ['d'] = isdigit, ['l'] = islower,  ['p'] = ispunct,
        ['s'] = isspace, ['u'] = isupper, ['w'] = isalnum, ['x'] = isxdigit,
    };
    int letter = tolower(class);

    if (letter != 'z' && (letter >= 128 || !tests[letter]))
        return c == class;
    return (letter == 'z' ? c == 0 : tests[letter](c) != 0) == (letter == class);
}

static bool in_set(int c, const char *p, const char *end)
{
    bool wanted = p[1] != '^';

    for (p += wanted ? 1 : 2; p < end - 1; p++) {
        if (*p == '%') {
            if (in_class(c, (unsigned char)*++p))
                return wanted;
        } else if (p[1] == '-' && p + 2 < end - 1) {
            p += 2;
            if ((unsigned char)p[-2] <= c && c <= (unsigned char)*p)
                return wanted;
        } else if ((unsigned char)*p == c) {
            return wanted;
        }
    }
    return !wanted;
}

static bool item_matches(struct search *search, const char *s, const char *p, const char *end)
{
    count_steps(search, (size_t)(end - p));
    if (s == search->end)
        return false;
    if (*p == '%')
        return in_class((unsigned char)*s, (unsigned char)p[1]);
    return *p == '[' ? in_set((unsigned char)*s, p, end) : *p == '.' || *p == *s;
}

static const char *match_greedy(struct search *search, const char *s, const char *p,
                                const char *end)
{
    const char *found;
    size_t count = 0;

    while (item_matches(search, s + count, p, end))
        count++;
    while (!(found = match(search, s + count, end + 1)) && count)
        count--;
    return found;
}

static const char *match_lazy(struct search *search, const char *s, const char *p, const char *end)
{
    const char *found;

    while (!(found = match(search, s, end + 1)) && item_matches(search, s, p, end))
        s++;
    return found;
}

static const char *open_capture(struct search *search, const char *s, const char *p)
{
    if (search->captures == LUA_MAXCAPTURES)
        return pattern_error(search, "too many captures");
    search->capture[search->captures++] = (struct capture){s, *p == ')' ? POSITION : UNFINISHED};

    const char *found = match(search, s, p + (*p == ')'));

    search->captures -= !found;
    return found;
}

static const char *close_capture(struct search *search, const char *s, const char *p)
{
    int i = search->captures - 1;

    while (i >= 0 && search->capture[i].len != UNFINISHED)
        i--;
    if (i < 0)
        return pattern_error(search, "invalid pattern capture");
    search->capture[i].len = s - search->capture[i].start;

    const char *found = match(search, s, p);

    if (!found)
        search->capture[i].len = UNFINISHED;
    return found;
}

static const char *skip_balanced(struct search *search, const char *s, const char *pair)
{
    if (!pair[0] || !pair[1])
        return pattern_error(search, "unbalanced pattern");
    if (*s != pair[0])
        return NULL;
    for (size_t open = 1; ++s < search->end; count_steps(search, 1)) {
        if (*s != pair[1])
            open += *s == pair[0];
        else if (!--open)
            return s + 1;
    }
    return NULL;
}

static const char *skip_captured(struct search *search, const char *s, int i)
{
    if (i < 0 || i >= search->captures || search->capture[i].len == UNFINISHED)
        return pattern_error(search, "invalid capture index");

    size_t len = (size_t)search->capture[i].len;

    if (len > (size_t)(search->end - s))
        return NULL;
    count_steps(search, len);
    return memcmp(search->capture[i].start, s, len) == 0 ? s + len : NULL;
}

/* Matches a %b, a %f or a back-reference such as %1, and advances `pattern` past it. */
static const char *skip_escape(struct search *search, const char *s, const char **pattern)
{
    const char *p = *pattern + 2;

    if (p[-1] == 'b') {
        s = skip_balanced(search, s, p);
        *pattern = p + 2;
        return s;
    }
    if (p[-1] != 'f') {
        *pattern = p;
        return skip_captured(search, s, p[-1] - '1');
    }
    if (*p != '[')
        return pattern_error(search, "missing '[' after '%f' in pattern");

    const char *end = *pattern = item_end(search, p);
    int before = s == search->start ? 0 : (unsigned char)s[-1];

    return !in_set(before, p, end) && in_set((unsigned char)*s, p, end) ? s : NULL;
}

static const char *match_items(struct search *search, const char *s, const char *p)
{
    for (; s && *p; count_steps(search, 1)) {
        if (*p == '(')
            return open_capture(search, s, p + 1);
        if (*p == ')')
            return close_capture(search, s, p + 1);
        if (*p == '$' && !p[1])
            return s == search->end ? s : NULL;
        if (*p == '%' && (p[1] == 'b' || p[1] == 'f' || isdigit((unsigned char)p[1]))) {
            s = skip_escape(search, s, &p);
            continue;
        }

        const char *end = item_end(search, p), *found;
        bool is_match = item_matches(search, s, p, end);

        if (*end == '*')
            return match_greedy(search, s, p, end);
        if (*end == '+')
            return is_match ? match_greedy(search, s + 1, p, end) : NULL;
        if (*end == '-')
            return match_lazy(search, s, p, end);
        if (*end != '?')
            s = is_match ? s + 1 : NULL;
        else if (is_match && (found = match(search, s + 1, end + 1)))
            return found;
        p = end + (*end == '?');
    }
    return s;
}

/* Returns where the match ends, or NULL. */
static const char *match(struct search *search, const char *s, const char *p)
{
    if (++search->depth > MAX_DEPTH)
        return pattern_error(search, "pattern too complex");
    count_steps(search, 1);
    s = match_items(search, s, p);
    search->depth--;
    return s;
}

/* Starts a search with the subject in argument 1 and the pattern in argument 2. */
static void begin(struct search *search, lua_State *L)
{
    size_t len;

    *search = (struct search){.L = L, .start = luaL.checklstring(L, 1, &len)};
    search->end = search->start + len;
    search->pattern = luaL.checklstring(L, 2, NULL);
}

/* The position in the subject that argument 3 gives. */
static const char *start_position(const struct search *search)
{
    lua_Integer len = search->end - search->start, at = luaL.optinteger(search->L, 3, 1);

    return search->start + (at < 0 ? MAX(len + at, 0) : MIN(MAX(at - 1, 0), len));
}

/* Runs the search here for up to `matches` matches, which may stop the script, and then calls Lua's
 * own function. */
static int check_and_run(struct search *search, const char *s, int matches, bool may_anchor)
{
    bool anchored = may_anchor && *search->pattern == '^';

    while (matches > 0 && s <= search->end) {
        search->captures = 0;

        const char *found = match(search, s, search->pattern + anchored);

        /* Lua reads the replacement at each match, even if it all expands to nothing. */
        for (size_t i = 0; found && i < search->replacement.len; i++)
            count_steps(search, 1);
        if (anchored)
            break;
        matches -= found != NULL;
        s = found && found > s ? found : s + 1;
    }
    return run_original(search->L);
}

/* Lua's own search for plain text can take quadratic time. */
static int find_plain(const struct search *search)
{
    struct slice text = to_slice(search->L, 2);
    const char *from = start_position(search);
    const char *found = memmem(from, (size_t)(search->end - from), text.data, text.len);

    if (!found) {
        lua.pushnil(search->L);
        return 1;
    }
    lua.pushinteger(search->L, found - search->start + 1);
    lua.pushinteger(search->L, found + text.len - search->start);
    return 2;
}

int patterns_find(lua_State *L)
{
    struct search search;

    begin(&search, L);
    if (lua.toboolean(L, 4) || !strpbrk(search.pattern, SPECIALS))
        return find_plain(&search);
    return check_and_run(&search, start_position(&search), 1, true);
}

int patterns_match(lua_State *L)
{
    struct search search;

    begin(&search, L);
    return check_and_run(&search, start_position(&search), 1, true);
}

int patterns_gmatch(lua_State *L)
{
    struct search search;

    begin(&search, L);
    return check_and_run(&search, search.start, INT_MAX, false);
}

static int look_up(lua_State *L)
{
    lua.settop(L, 1);
    lua.gettable(L, lua_upvalueindex(1));
    return 1;
}

int patterns_gsub(lua_State *L)
{
    struct search search;

    begin(&search, L);
    if (lua.type(L, 3) == LUA_TSTRING)
        search.replacement = to_slice(L, 3);
    /* A table lookup can be slow. Wrapped in a function, each lookup triggers the guard's hook. */
    if (lua.type(L, 3) == LUA_TTABLE) {
        lua.pushvalue(L, 3);
        lua.pushcclosure(L, look_up, 1);
        lua.replace(L, 3);
    }
    return check_and_run(&search, search.start, (int)luaL.optinteger(L, 4, INT_MAX), true);
}
