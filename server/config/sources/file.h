/* The configuration file, with the files that it includes, and the password's file. */
#pragma once

#include "server/config/draft/draft.h"

bool file_read(struct draft *draft, const char *path, struct cause *cause);
bool file_read_password(struct config *config, struct cause *cause);
