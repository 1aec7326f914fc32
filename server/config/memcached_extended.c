/* memcached's extended options, as in "-o modern,idle_timeout=60": which are mapped to plrud's
 * options, which are refused, and which ignored. */
#include "server/config/builder.h"
#include "store/util/macros.h"

#define MAX_LEVELS 4

static const struct extended_option {
    const char *name;
    const char *option;
    const char *levels[MAX_LEVELS]; /* the option's values for memcached's 0, 1, 2 and 3 */
    const char *harmless;           /* the only value that is not refused */
    const char *why;                /* the reason for refusing it */
} extended_options[] = {
    {"idle_timeout", .option = "timeout"},
    {"ssl_chain_cert", .option = "tls-cert-file"},
    {"ssl_key", .option = "tls-key-file"},
    {"ssl_ca_cert", .option = "tls-ca-cert-file"},
    {"ssl_ciphers", .option = "tls-ciphers"},
    {"ssl_verify_mode", "tls-auth-clients", .levels = {"no", "optional", "yes", "yes"}},
    /* plrud has no TLS 1.0 or 1.1, so the first three levels are its default. */
    {"ssl_min_version", "tls-protocols", .levels = {"", "", "", "TLSv1.3"}},

    {"ssl_keyformat", .harmless = "1", .why = "plrud reads keys only in PEM"},
    {"ext_path", .why = "plrud keeps no values on disk, so the cache would be smaller"},
    {"proxy_config", .why = "plrud is not a proxy, and would serve none of the backends' keys"},
    {"drop_privileges", .why = "plrud does not filter its own system calls; its systemd unit does"},
    {"sock_cookie_id", .why = "plrud does not mark its sockets for a firewall"},
    {"temporary_ttl", .why = "plrud may evict a key however short its TTL is"},
    {"no_maxconns_fast", .why = "plrud refuses clients beyond the limit, and does not queue them"},
};

/* clang-format off */
static const char *const ignored_options[] = {
    "ext_compact_under", "ext_drop_under", "ext_drop_unread", "ext_io_depth", "ext_item_age",
    "ext_item_size", "ext_low_ttl", "ext_max_frag", "ext_max_sleep", "ext_page_size",
    "ext_recache_rate", "ext_threads", "ext_wbuf_size", "hash_algorithm", "hashpower",
    "hot_lru_pct", "hot_max_factor", "inline_ascii_resp", "lru_crawler", "lru_crawler_sleep",
    "lru_crawler_tocrawl", "lru_maintainer", "maxconns_fast", "modern", "no_chunked_items",
    "no_drop_privileges", "no_hashexpand", "no_inline_ascii_resp", "no_lru_crawler",
    "no_lru_maintainer", "no_modern", "no_slab_automove", "no_slab_reassign", "proxy_arg",
    "proxy_memprofile", "proxy_uring", "read_buf_mem_limit", "relaxed_privileges",
    "resp_obj_mem_limit", "slab_automove", "slab_automove_freeratio", "slab_automove_ratio",
    "slab_automove_window", "slab_chunk_max", "slab_reassign", "slab_sizes", "ssl_kernel_tls",
    "ssl_session_cache", "ssl_wbuf_size", "tail_repair_time", "track_sizes", "warm_lru_pct",
    "warm_max_factor", "watcher_logbuf_size", "worker_logbuf_size",
};
/* clang-format on */

static bool apply(struct config_builder *builder, const struct extended_option *extended,
                  struct slice value, struct error_text *err)
{
    if (extended->why)
        return (extended->harmless && slice_is(value, extended->harmless)) ||
               fail(err, "%s. Remove the option if you can do without it", extended->why);
    if (!value.len)
        return fail(err, "needs a value");
    if (*extended->levels) {
        if (value.len != 1 || *value.data < '0' || *value.data >= '0' + MAX_LEVELS)
            return fail(err, "the value must be 0, 1, 2 or 3");
        value = slice_of(extended->levels[*value.data - '0']);
    }
    return config_builder_set(builder, slice_of(extended->option), value, 1, err);
}

static bool apply_named(struct config_builder *builder, struct slice name, struct slice value,
                        struct error_text *err)
{
    struct suggestion suggestion = {.typed = name};

    for (size_t i = 0; i < COUNT_OF(extended_options); i++) {
        if (slice_is(name, extended_options[i].name))
            return apply(builder, &extended_options[i], value, err) ||
                   fail(err, "%s: %s", extended_options[i].name, err->text);
        suggestion_consider(&suggestion, extended_options[i].name);
    }
    for (size_t i = 0; i < COUNT_OF(ignored_options); i++) {
        if (slice_is(name, ignored_options[i])) {
            config_builder_ignore(builder, ignored_options[i]);
            return true;
        }
        suggestion_consider(&suggestion, ignored_options[i]);
    }
    fail(err, "unknown option '%.*s'", SLICE_ARGS(name, MAX_NAME_BYTES));
    if (suggestion.best)
        return fail(err, "%s; did you mean '%s'?", err->text, suggestion.best);
    return false;
}

bool memcached_extended_apply(struct config_builder *builder, const char *list,
                              struct error_text *err)
{
    for (struct slice rest = slice_of(list); rest.len;) {
        struct slice value = slice_take_until(&rest, ',');
        struct slice name = slice_trimmed(slice_take_until(&value, '='));

        if ((name.len || value.len) && !apply_named(builder, name, value, err))
            return false;
    }
    return true;
}
