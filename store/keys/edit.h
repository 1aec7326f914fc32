/* Edits that the collections need, beside those of store/keys.h. */
#pragma once

#include "store/core/internal.h"

/* Shortens the value of a key that exists and is plain. Does nothing if there is no memory for a
 * new entry. */
void edit_truncate(struct store_session *session, const struct store_key *key, size_t len);

/* Call it after the value of a plain entry has been changed in place. It had `old_len` bytes. */
void edit_note(struct store_session *session, const struct store_key *key, ref_t ref,
               size_t old_len);
