/* A separate C stack for scripts, since Lua can recurse far deeper than a worker's stack allows.
 * The worker's own thread switches to this stack, and so keeps its locks and its thread-locals. */
#pragma once

#include "server/system/memory.h"

#define SCRIPT_STACK ((size_t)(SANITIZED ? 2048 : 512) << 10)

struct stack {
    char *bottom;
};

/* Maps the stack, which is never unmapped. The caller must count SCRIPT_STACK against maxmemory.
 * Returns false if the mapping fails. */
bool stack_open(struct stack *stack);

/* Calls the function on the stack. Only one thread may use a stack at a time. */
void stack_run(const struct stack *stack, void (*function)(void *context), void *context);

/* The bytes still free. Valid only inside stack_run(). */
static inline size_t stack_left(const struct stack *stack)
{
    return (size_t)((char *)__builtin_frame_address(0) - stack->bottom);
}
