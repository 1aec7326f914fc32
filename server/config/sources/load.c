#include "server/config/sources/load.h"

#include "server/base/log.h"
#include "server/config/sources/environment.h"
#include "server/config/sources/file.h"

static bool compose(struct config_builder *builder, const struct sources *sources,
                    struct error_text *err)
{
    config_init(builder->config);
    if (sources->file && !file_read(builder, sources->file, err))
        return false;
    builder->password = NULL;
    if (!environment_apply(builder, sources->environment, err))
        return false;
    builder->password = NULL;
    if (!flags_apply(builder, sources->args, err))
        return false;
    return !*builder->config->requirepass_file || file_read_password(builder->config, err);
}

bool config_load(struct config *config, struct sources *sources, enum run_mode *mode,
                 struct error_text *err)
{
    struct config_builder builder = {.config = config};

    if (!flags_find_mode(sources->args, mode, &sources->file, err))
        return false;
    if (*mode == MODE_HELP || *mode == MODE_VERSION)
        return true;
    if (!compose(&builder, sources, err))
        return false;
    sources->loaded = *config;
    log_set_level((enum log_level)config->loglevel);
    if (*builder.ignored)
        log_line(LOG_NOTICE,
                 "plrud stays in the foreground, logs here and saves only to snapshot-file; "
                 "ignoring these directives of Redis:%.*s",
                 (int)strlen(builder.ignored) - 1, builder.ignored);
    return true;
}

bool config_read(struct config *config, const struct sources *sources, struct error_text *err)
{
    return compose(&(struct config_builder){.config = config}, sources, err);
}
