/* Recounts a store's keys and bytes from its index, and fails the test if a counter disagrees. */
#pragma once

struct store_session;

/* No other session may be in use. Leaves every shard locked. */
void audit_store(struct store_session *session);
