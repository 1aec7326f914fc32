/* The handlers that serve more than one type of collection. A command's row gives the type. */
#pragma once

#include "server/commands/collections/element_reply.h"

#define SCAN_USAGE "key cursor [MATCH pattern] [COUNT count]"

/* What run_find() answers for each element. */
enum find_variant { FIND_EXISTS, FIND_VALUE, FIND_LENGTH, FIND_SCORE };

void run_count(struct call *call);
void run_remove(struct call *call);
void run_find(struct call *call);
/* The variant is a set of element_parts. */
void run_get_all(struct call *call);
void run_scan_elements(struct call *call);

/* Pops from a list or a sorted set (pops.c). The variant is a list_end, unless an argument is. */
void run_pop(struct call *call);
void run_blocking_pop(struct call *call);
void run_multi_pop(struct call *call);
void run_blocking_multi_pop(struct call *call);

/* Choose elements at random (sampling.c). */
void run_spop(struct call *call);
void run_random(struct call *call);
