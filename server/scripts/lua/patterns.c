/* string.find(), match(), gmatch() and gsub(). Lua's own can take exponential time, recurse without
 * a limit, and cannot be interrupted. These give the same results, and check the deadline and their
 * own depth. */
#include <ctype.h>

#include "server/scripts/lua/guard.h"
#include "server/scripts/lua/sandbox.h"
#include "server/scripts/lua/text_buffer.h"
#include "store/util/macros.h"

#define MAX_DEPTH 500
#define STEPS_PER_CHECK 16384
#define SPECIALS "^$*+?.([%-"

enum { UNFINISHED = -1, POSITION = -2 }; /* in place of a capture's length */

/* Throughout, `s` points into the subject and `p` into the pattern, which ends at a NUL. */
struct search {
    lua_State *L;
    const char *start, *end, *pattern;
    size_t steps;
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

/* Returns the end of a single-character item: a literal, a dot, a class such as %d, or a set. */
static const char *item_end(struct search *search, const char *item)
{
    const char *p = item + 1;

    if (*item == '%' && !*p)
        RAISE(search->L, "malformed pattern (ends with '%%')");
    if (*item == '%')
        return p + 1;
    if (*item != '[')
        return p;
    p += *p == '^';
    do {
        if (!*p)
            RAISE(search->L, "malformed pattern (missing ']')");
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
        RAISE(search->L, "too many captures");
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
        RAISE(search->L, "invalid pattern capture");
    search->capture[i].len = s - search->capture[i].start;

    const char *found = match(search, s, p);

    if (!found)
        search->capture[i].len = UNFINISHED;
    return found;
}

static const char *skip_balanced(struct search *search, const char *s, const char *pair)
{
    if (!pair[0] || !pair[1])
        RAISE(search->L, "unbalanced pattern");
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
        RAISE(search->L, "invalid capture index");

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
        RAISE(search->L, "missing '[' after '%%f' in pattern");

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
        RAISE(search->L, "pattern too complex");
    count_steps(search, 1);
    s = match_items(search, s, p);
    search->depth--;
    return s;
}

/* Starts a search with the subject and the pattern at these indexes. */
static void begin(struct search *search, lua_State *L, int subject, int pattern)
{
    size_t len;

    search->L = L;
    search->start = luaL_checklstring(L, subject, &len);
    search->end = search->start + len;
    search->pattern = luaL_checklstring(L, pattern, NULL);
    search->steps = 0;
    search->depth = 0;
}

/* Skips a leading ^, and returns true if there was one. */
static bool take_anchor(struct search *search)
{
    bool is_anchored = *search->pattern == '^';

    search->pattern += is_anchored;
    return is_anchored;
}

static const char *match_at(struct search *search, const char *s)
{
    search->captures = 0;
    return match(search, s, search->pattern);
}

/* Finds the first match from `s` on. Its data is NULL if there is none. */
static struct slice first_match(struct search *search, const char *s, bool is_anchored)
{
    for (; s <= search->end; s++) {
        const char *end = match_at(search, s);

        if (end)
            return (struct slice){s, (size_t)(end - s)};
        if (is_anchored)
            break;
    }
    return (struct slice){0};
}

/* In a pattern without captures, the whole match is capture 0. */
static void push_capture(const struct search *search, int i, struct slice whole)
{
    const struct capture *capture = &search->capture[i];

    if (i >= search->captures && i)
        RAISE(search->L, "invalid capture index");
    else if (i >= search->captures)
        guard_push_slice(search->L, whole);
    else if (capture->len == UNFINISHED)
        RAISE(search->L, "unfinished capture");
    else if (capture->len == POSITION)
        lua_pushinteger(search->L, capture->start - search->start + 1);
    else
        guard_push_slice(search->L, (struct slice){capture->start, (size_t)capture->len});
}

static int push_captures(const struct search *search, int count, struct slice whole)
{
    luaL_checkstack(search->L, count, "too many captures");
    for (int i = 0; i < count; i++)
        push_capture(search, i, whole);
    return count;
}

static int push_match(const struct search *search, struct slice whole)
{
    return push_captures(search, MAX(search->captures, 1), whole);
}

/* The position in the subject that argument 3 gives. */
static const char *start_position(const struct search *search)
{
    lua_Integer len = search->end - search->start, at = luaL_optinteger(search->L, 3, 1);

    return search->start + (at < 0 ? MAX(len + at, 0) : MIN(MAX(at - 1, 0), len));
}

static int push_nil(lua_State *L)
{
    lua_pushnil(L);
    return 1;
}

int patterns_find(lua_State *L)
{
    struct search search;

    begin(&search, L, 1, 2);

    const char *from = start_position(&search);
    struct slice found = to_slice(L, 2);

    if (lua_toboolean(L, 4) || !strpbrk(search.pattern, SPECIALS)) {
        found.data = memmem(from, (size_t)(search.end - from), found.data, found.len);
        search.captures = 0;
    } else {
        found = first_match(&search, from, take_anchor(&search));
    }
    if (!found.data)
        return push_nil(L);
    lua_pushinteger(L, found.data - search.start + 1);
    lua_pushinteger(L, found.data + found.len - search.start);
    return 2 + push_captures(&search, search.captures, found);
}

int patterns_match(lua_State *L)
{
    struct search search;

    begin(&search, L, 1, 2);

    struct slice found = first_match(&search, start_position(&search), take_anchor(&search));

    return found.data ? push_match(&search, found) : push_nil(L);
}

/* Its upvalues are the subject, the pattern and the offset to go on from. */
static int next_match(lua_State *L)
{
    struct search search;

    begin(&search, L, lua_upvalueindex(1), lua_upvalueindex(2));

    size_t offset = (size_t)lua_tonumber(L, lua_upvalueindex(3));
    struct slice found = first_match(&search, search.start + offset, false);

    if (!found.data)
        return 0;
    lua_pushinteger(L, found.data + MAX(found.len, 1U) - search.start);
    lua_replace(L, lua_upvalueindex(3));
    return push_match(&search, found);
}

int patterns_gmatch(lua_State *L)
{
    luaL_checklstring(L, 1, NULL);
    luaL_checklstring(L, 2, NULL);
    lua_settop(L, 2);
    lua_pushinteger(L, 0);
    lua_pushcclosure(L, next_match, 3);
    return 1;
}

/* Appends gsub()'s replacement string, with %0 to %9 expanded. */
static void add_expansion(struct search *search, struct text_buffer *text, struct slice whole)
{
    lua_State *L = search->L;
    struct slice template = to_slice(L, 3);

    count_steps(search, template.len);
    for (const char *at = template.data; at < template.data + template.len; at++) {
        if (*at != '%' || !isdigit((unsigned char)*++at)) {
            text_add_char(text, *at);
        } else if (*at == '0') {
            text_add(text, whole);
        } else {
            push_capture(search, *at - '1', whole);
            text_add(text, to_slice(L, -1));
            lua_pop(L, 1);
        }
    }
}

static void add_replacement(struct search *search, struct text_buffer *text, struct slice whole)
{
    lua_State *L = search->L;

    if (lua_isstring(L, 3)) {
        add_expansion(search, text, whole);
        return;
    }
    if (lua_type(L, 3) == LUA_TFUNCTION) {
        lua_pushvalue(L, 3);
        lua_call(L, push_match(search, whole), 1);
    } else {
        push_capture(search, 0, whole);
        lua_gettable(L, 3);
    }
    if (lua_toboolean(L, -1) && !lua_isstring(L, -1))
        RAISE(L, "invalid replacement value (a %s)", lua_typename(L, lua_type(L, -1)));
    text_add(text, lua_toboolean(L, -1) ? to_slice(L, -1) : whole);
    lua_pop(L, 1);
}

int patterns_gsub(lua_State *L)
{
    struct search search;
    struct text_buffer text;

    begin(&search, L, 1, 2);

    int type = lua_type(L, 3), count = 0;
    int max = (int)luaL_optinteger(L, 4, search.end - search.start + 1);
    bool is_anchored = take_anchor(&search);
    const char *copied = search.start;

    if (!lua_isstring(L, 3) && type != LUA_TFUNCTION && type != LUA_TTABLE)
        return luaL_argerror(L, 3, "string/function/table expected");
    text_begin(&text, L);
    for (const char *s = search.start; count < max && !(count && is_anchored); count++) {
        struct slice found = first_match(&search, s, is_anchored);

        if (!found.data)
            break;
        text_add(&text, (struct slice){copied, (size_t)(found.data - copied)});
        add_replacement(&search, &text, found);
        copied = found.data + found.len;
        s = copied + !found.len;
    }
    text_add(&text, (struct slice){copied, (size_t)(search.end - copied)});
    text_push(&text);
    lua_pushinteger(L, count);
    return 2;
}
