/* What the actors do. */
#pragma once

#include "tests/integration/soak/actor.h"

/* Both protocols, and the rude clients, meet on these keys. */
void pick_shared_key(struct actor *actor, char key[static NAME_SIZE]);
void pick_large_key(struct actor *actor, char key[static NAME_SIZE]);
size_t pick_size(struct actor *actor);

void play_strings(struct actor *actor);
void play_own_keys(struct actor *actor);
void play_large_values(struct actor *actor);
void play_transactions(struct actor *actor);
void play_scripts(struct actor *actor);
void play_collections(struct actor *actor);
void play_memcached(struct actor *actor);

void play_slow_reader(struct actor *actor);
void play_dropper(struct actor *actor);
void play_operator(struct actor *actor);
