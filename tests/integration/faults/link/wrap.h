/* The linker's --wrap sends calls of NAME to wrap_NAME here, and real_NAME to the original. It sees
 * only calls from one object file to another. suite.mk finds the names by this macro. */
#pragma once

#include "tests/integration/faults/link/fault_control.h"

#define WRAP(type, name, ...)                               \
    type real_##name(__VA_ARGS__) __asm__("__real_" #name); \
    type wrap_##name(__VA_ARGS__) __asm__("__wrap_" #name); \
    type wrap_##name(__VA_ARGS__)

extern struct fault_control *control;
