/* What Redis's `dir` and `save` mean to plrud. plrud does not change its working directory, since
 * `dir` in a stock redis.conf is one that only Redis may enter. `save` turns on the warm restart
 * there, in a file beside Redis's dump. Errors are reported as in builder.h. */
#pragma once

#include "server/config/config.h"
#include "server/system/log.h"

struct config_builder;

/* Puts a relative unixsocket in `dir`, and with `save` the snapshot too, unless snapshot-file is
 * set. Call it after all sources. */
bool redis_dir_apply(struct config_builder *builder, struct error_text *err);

/* Fails if the snapshot is in `dir`, and this user cannot write there. */
bool redis_dir_check(const struct config *config, struct error_text *err);

/* True if the snapshot is in `dir`, and Redis has written its dump since. Redis has then served the
 * clients in between, so the snapshot's values may have been replaced. */
bool redis_dir_has_newer_dump(const struct config *config);
