/* requirepass. */
#pragma once

#include "server/clients/client.h"
#include "server/config/config.h"

static inline bool client_needs_auth(const struct client *client, const struct config *config)
{
    return !client->authenticated && *config->requirepass;
}

/* Takes the same time however much of the guess is right, and however long the password is. */
bool password_matches(const struct config *config, struct slice guess);
