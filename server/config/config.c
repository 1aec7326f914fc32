#include "server/config/config.h"

#include "store/bits.h"

size_t config_max_value(const struct config *config)
{
    if (config->max_value_size != AUTO)
        return (size_t)config->max_value_size;
    return MIN((size_t)config->maxmemory / 8, STORE_MAX_VALUE);
}

static size_t bytes_of(const struct config *config, struct share share)
{
    return (size_t)(share.is_percent ? config->maxmemory * share.amount / 100
                                     : MIN(share.amount, config->maxmemory));
}

size_t config_client_budget(const struct config *config)
{
    return bytes_of(config, config->maxmemory_clients);
}

size_t config_script_memory(const struct config *config)
{
    return bytes_of(config, config->script_memory);
}
