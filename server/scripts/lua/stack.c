#include "server/scripts/lua/stack.h"

#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "store/util/macros.h"

#define MAX_DEPTH (SCRIPT_STACK / 2)

/* The first worker is the main thread, whose stack grows only as far as this limit. */
static void raise_stack_limit(void)
{
    struct rlimit limit;
    rlim_t needed = 2 * (WORKER_STACK + SCRIPT_STACK);

    if (getrlimit(RLIMIT_STACK, &limit) == 0 && limit.rlim_cur < needed) {
        limit.rlim_cur = MIN(needed, limit.rlim_max);
        setrlimit(RLIMIT_STACK, &limit);
    }
}

bool stack_open(struct stack *stack)
{
    raise_stack_limit();
    return memory_charge(&stack->shallow, SHALLOW_STACK);
}

void stack_close(struct stack *stack)
{
    memory_free(stack->shallow);
}

enum stack_use stack_go_deep(struct stack *stack)
{
    if (stack->top - (char *)__builtin_frame_address(0) > (ptrdiff_t)MAX_DEPTH)
        return STACK_TOO_DEEP;
    return stack->deep || memory_charge(&stack->deep, MAX_DEPTH) ? STACK_FITS : STACK_NO_MEMORY;
}

void stack_end(struct stack *stack)
{
    if (LIKELY(!stack->deep))
        return;

    size_t page = (size_t)getpagesize(), len = (SCRIPT_STACK - SHALLOW_STACK) / page * page;
    char *end = stack->top - SHALLOW_STACK;

    /* On the main thread part of the range may be unmapped. Linux then still frees the rest. */
    madvise(end - (uintptr_t)end % page - len, len, MADV_DONTNEED);
    memory_free(stack->deep);
    stack->deep = NULL;
}
