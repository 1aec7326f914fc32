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

#define GUARD_AREA ((size_t)64 << 10) /* inaccessible, so that a stack overflow faults */

/* run_task() gets its arguments from here, since makecontext() can pass only ints. */
static _Thread_local struct stack_task {
    void (*function)(void *context);
    void *context;
    void *sanitizer_frames; /* ASan's fake stack; reused, because it is slow to create */
} task;

bool stack_open(struct stack *stack)
{
    char *start = mmap(NULL, GUARD_AREA + SCRIPT_STACK, PROT_NONE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);

    if (start == MAP_FAILED)
        return false;
    stack->bottom = start + GUARD_AREA;
    if (mprotect(stack->bottom, SCRIPT_STACK, PROT_READ | PROT_WRITE) == 0)
        return true;
    munmap(start, GUARD_AREA + SCRIPT_STACK);
    return false;
}

static void run_task(void)
{
    const void *caller = NULL;
    size_t caller_size = 0;

    __sanitizer_finish_switch_fiber(task.sanitizer_frames, &caller, &caller_size);
    task.function(task.context);
    __sanitizer_start_switch_fiber(&task.sanitizer_frames, caller, caller_size);
}

void stack_run(const struct stack *stack, void (*function)(void *context), void *context)
{
    ucontext_t caller = {0}, callee;
    void *sanitizer_frames = NULL;

    INVARIANT(getcontext(&callee) == 0);
    callee.uc_stack = (stack_t){.ss_sp = stack->bottom, .ss_size = SCRIPT_STACK};
    callee.uc_link = &caller;
    makecontext(&callee, run_task, 0);
    task.function = function;
    task.context = context;

    __sanitizer_start_switch_fiber(&sanitizer_frames, stack->bottom, SCRIPT_STACK);
    INVARIANT(swapcontext(&caller, &callee) == 0);
    __sanitizer_finish_switch_fiber(sanitizer_frames, NULL, NULL);
}
