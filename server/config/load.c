#include "server/config/load.h"

#include "server/config/option.h"

bool config_load(struct config *config, struct sources *sources, enum task *task,
                 struct cause *cause)
{
    config_init(config);
    if (!flags_parse(sources->args, config, task, cause))
        return false;
    sources->loaded = *config;
    return true;
}
