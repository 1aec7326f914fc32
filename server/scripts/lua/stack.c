#include "server/scripts/lua/stack.h"

#include <sys/mman.h>
#include <ucontext.h>

#include "store/util/invariant.h"

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/common_interface_defs.h>
#else
#define __sanitizer_start_switch_fiber(save, bottom, size) \
    ((void)(save), (void)(bottom), (void)(size))
#define __sanitizer_finish_switch_fiber(saved, bottom, size) ((void)(saved))
#endif

#define FENCE ((size_t)64 << 10) /* below the stack; any access to it faults */

/* makecontext() can pass only ints. */
static _Thread_local struct stack_task {
    void (*function)(void *context);
    void *context;
    void *sanitizer_frames; /* kept from one errand to the next, being slow to make */
} task;

bool stack_open(struct stack *stack)
{
    char *start =
        mmap(NULL, FENCE + SCRIPT_STACK, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);

    if (start == MAP_FAILED)
        return false;
    stack->bottom = start + FENCE;
    if (mprotect(stack->bottom, SCRIPT_STACK, PROT_READ | PROT_WRITE) == 0)
        return true;
    munmap(start, FENCE + SCRIPT_STACK);
    return false;
}

static void run_task(void)
{
    const void *home = NULL;
    size_t home_size = 0;

    __sanitizer_finish_switch_fiber(task.sanitizer_frames, &home, &home_size);
    task.function(task.context);
    __sanitizer_start_switch_fiber(&task.sanitizer_frames, home, home_size);
}

void stack_run(const struct stack *stack, void (*function)(void *context), void *context)
{
    ucontext_t home = {0}, away;
    void *sanitizer_frames = NULL;

    INVARIANT(getcontext(&away) == 0);
    away.uc_stack = (stack_t){.ss_sp = stack->bottom, .ss_size = SCRIPT_STACK};
    away.uc_link = &home;
    makecontext(&away, run_task, 0);
    task.function = function;
    task.context = context;

    __sanitizer_start_switch_fiber(&sanitizer_frames, stack->bottom, SCRIPT_STACK);
    INVARIANT(swapcontext(&home, &away) == 0);
    __sanitizer_finish_switch_fiber(sanitizer_frames, NULL, NULL);
}
