/* The settings. options.c says what each means and how it is spelled. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "store/store.h"

#define CONFIG_TEXT_MAX 256
#define AUTO 0 /* the server chooses */

/* An amount of memory, or a part of maxmemory. */
struct share {
    int64_t amount;
    bool is_percent;
};

struct config {
    int64_t port;
    char bind[CONFIG_TEXT_MAX];
    int64_t maxclients;

    int64_t maxmemory;
    const struct store_policy *policy;
    struct share maxmemory_clients;
    int64_t max_value_size;
    bool huge_pages;

    int64_t threads, shards;
    bool io_uring;
};

size_t config_max_value(const struct config *config);
size_t config_client_budget(const struct config *config);
