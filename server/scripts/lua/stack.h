/* Counts the C stack that scripts use against maxmemory.
 *
 * Scripts run on their worker's stack, which has SCRIPT_STACK bytes of address space for them.
 * Nearly all stay shallow, so only a little is counted for good. A script that goes deeper pays for
 * the rest, which is returned to the kernel when it ends. */
#pragma once

#include "server/system/memory.h"

struct stack {
    char *top;     /* the frame in which the script began */
    void *shallow; /* the charge for what every script may use */
    void *deep;    /* the charge for the rest, or NULL */
};

enum stack_use { STACK_FITS, STACK_TOO_DEEP, STACK_NO_MEMORY };

#define SHALLOW_STACK ((size_t)(SANITIZED ? 128 : 32) << 10)

/* Call once for each worker. Returns false if there is no memory. */
bool stack_open(struct stack *stack);
void stack_close(struct stack *stack);

static inline void stack_begin(struct stack *stack)
{
    stack->top = __builtin_frame_address(0);
}

static inline bool stack_is_shallow(const struct stack *stack)
{
    return stack->top - (char *)__builtin_frame_address(0) < (ptrdiff_t)SHALLOW_STACK;
}

/* Call when the stack is not shallow. Until the next check, the code may use as much more as a
 * worker does for a command, which is enough for Lua's parser and for the pattern matcher. */
enum stack_use stack_go_deep(struct stack *stack);
void stack_end(struct stack *stack);
