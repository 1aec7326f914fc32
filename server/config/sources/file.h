/* The configuration file, with the files that it includes, and the password's file. */
#pragma once

#include "server/config/draft/draft.h"

bool file_read(struct config_builder *builder, const char *path, struct error_text *err);
bool file_read_password(struct config *config, struct error_text *err);
