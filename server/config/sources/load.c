#include "server/config/sources/load.h"

#include "server/base/log.h"
#include "server/config/sources/environment.h"
#include "server/config/sources/file.h"

static bool compose(struct draft *draft, const struct sources *sources, struct cause *cause)
{
    config_init(draft->config);
    if (sources->file && !file_read(draft, sources->file, cause))
        return false;
    draft->password = NULL;
    if (!environment_apply(draft, sources->environment, cause))
        return false;
    draft->password = NULL;
    if (!flags_apply(draft, sources->args, cause))
        return false;
    return !*draft->config->requirepass_file || file_read_password(draft->config, cause);
}

bool config_load(struct config *config, struct sources *sources, enum task *task,
                 struct cause *cause)
{
    struct draft draft = {.config = config};

    if (!flags_survey(sources->args, task, &sources->file, cause))
        return false;
    if (*task == TASK_HELP || *task == TASK_VERSION)
        return true;
    if (!compose(&draft, sources, cause))
        return false;
    sources->loaded = *config;
    log_set_level((enum log_level)config->loglevel);
    if (*draft.ignored)
        log_line(LOG_NOTICE,
                 "plrud stays in the foreground, logs here and saves only to snapshot-file; "
                 "ignoring these directives of Redis:%.*s",
                 (int)strlen(draft.ignored) - 1, draft.ignored);
    return true;
}

bool config_read(struct config *config, const struct sources *sources, struct cause *cause)
{
    return compose(&(struct draft){.config = config}, sources, cause);
}
