/* A C stack for scripts, since Lua can recurse far deeper than a worker's stack allows. The worker
 * itself runs on it, and so keeps its locks and its thread-locals. */
#pragma once

#include "server/system/memory.h"

#define SCRIPT_STACK ((size_t)(SANITIZED ? 2048 : 512) << 10)

struct stack {
    char *bottom;
};

bool stack_open(struct stack *stack);

/* Calls the function on that stack. */
void stack_run(const struct stack *stack, void (*function)(void *context), void *context);

/* For code that runs on it. */
static inline size_t stack_left(const struct stack *stack)
{
    return (size_t)((char *)__builtin_frame_address(0) - stack->bottom);
}
