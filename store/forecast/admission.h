/* Chooses for the policy `auto` whether every new key is admitted, or only those that have shown
 * their worth. The forecast's mutex protects all of this.
 *
 * The forecast's LRU cache of the current size stands for admitting all. Beside it runs a selective
 * cache of the same size, on the same sample, in three parts: a window of new keys, a main part for
 * those that are used again, and a history of those that were not.
 *
 * Most reads hit in both caches or in neither, so only the others are weighed: the selective
 * cache's wins and losses, over the last few turnovers. The choice changes when the difference is
 * beyond chance, and large enough to matter. Writes that nobody reads say nothing about the keys'
 * worth, so during a load every key is admitted. */
#pragma once

#include "store/forecast/ghosts.h"

/* All zeros admits every key. The totals decay exponentially with the number of accesses. */
struct admission {
    double wins, losses;
    double misses;             /* of the LRU cache */
    double new_keys, admitted; /* that the LRU cache took, and that the main part did */
    double lagged;             /* the part of a period for which the losses have been more */
    unsigned accesses;         /* since the last review */
    int write_credit, key_credit;
    bool is_cache_aside; /* most new keys follow misses */
    bool is_full;        /* the main part is */
    bool has_enough_keys, has_evidence;
    bool is_preferred; /* the selective cache is */
};

/* The simulated cache's size; see struct forecast_capacity. */
struct admission_room {
    double bytes;
    size_t per_key;
    double compression_ratio;
};

/* Count a sampled access. `hits` is a mask of the caches that have the key. */
void admission_count_read(struct admission *admission, unsigned hits);
void admission_count_write(struct admission *admission);
/* Does ghosts_use() for the caches of all sizes and for the selective one, which evicts to fit. */
void admission_use(struct admission *admission, struct ghosts *ghosts, struct ghost *ghost,
                   uint32_t bytes, const struct admission_room *room);
/* Chooses anew, if there have been enough accesses since the last time. */
void admission_review(struct admission *admission, const struct ghosts *ghosts);

/* The choice, in the form that store/policy/auto.c takes. */
unsigned admission_window_part(const struct admission *admission, double compression_ratio);
struct store_admission admission_result(const struct admission *admission);
