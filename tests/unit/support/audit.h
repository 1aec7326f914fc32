/* Recounts a store from its buckets up, and fails the test if any of its accounts disagrees. */
#pragma once

struct store_session;

/* No other session may be at work. Leaves every shard locked. */
void audit_store(struct store_session *session);
