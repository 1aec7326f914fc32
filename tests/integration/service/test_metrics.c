/* INFO sizing, the metrics port, and Prometheus's own tools. */
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "tests/integration/support/harness.h"
#include "tests/integration/support/remote_client.h"

enum { MAX_CONNECTIONS = 8 };

/* The HTTP side of the server that was started last. Only its port is set. */
static struct server web;

static struct server *start_with_metrics_and(const char *flags)
{
    int reservation = hold_port(&web.port);
    struct server *server = server_start("--maxmemory 16mb --dir %s --metrics-port %d %s",
                                         temporary_folder(), web.port, flags);

    close(reservation);
    return server;
}

static struct server *start_with_metrics(void)
{
    return start_with_metrics_and("");
}

/* Returns the whole response, which is valid until the next call. */
static const char *exchange(const struct server *to, const char *request)
{
    static char response[256 * KIB];
    int fd = server_dial(to);
    size_t len = 0;

    assert_true(send(fd, request, strlen(request), MSG_NOSIGNAL) > 0);
    for (ssize_t got; (got = read(fd, response + len, sizeof response - 1 - len)) > 0;)
        len += (size_t)got;
    close(fd);
    response[len] = '\0';
    return response;
}

#define GET(path) "GET " path " HTTP/1.0\r\n\r\n"

/* 8 MB of values, each read ten times: too much for a quarter of the cache. */
static void make_traffic(struct client *client)
{
    fill_keys(client, "key:", 0, 1000, 8000);
    for (int round = 0; round < 10; round++) {
        for (int i = 0; i < 1000; i++)
            enqueue(client, "GETRANGE key:%d 0 0", i);
        for (int i = 0; i < 1000; i++)
            next_reply(client);
    }
}

TEST(info_sizing_gives_ratios_once_it_has_samples)
{
    struct client *client = client_connect(server_start("--maxmemory 16mb"));

    assert_string_equal(info_text(client, "sizing_status"), "too_few_samples");
    assert_null(strstr(ask(client, "INFO sizing")->str, "hit_ratio"));
    make_traffic(client);
    assert_string_equal(info_text(client, "sizing_status"), "ok");
    assert_true(strtod(info_text(client, "hit_ratio_at_25pct"), NULL) < 0.3);
    assert_true(strtod(info_text(client, "hit_ratio_at_100pct"), NULL) > 0.99);
    assert_true(strtod(info_text(client, "hit_ratio_at_400pct"), NULL) > 0.99);
    assert_in_range(info_number(client, "sizing_memory"), 1, 16 * MIB / 100);
}

TEST(the_port_obeys_protected_mode)
{
    struct client *client = client_connect(start_with_metrics());
    const char *response = ask_as_remote_client(web.port, GET("/metrics"));

    assert_contains(response, " 403 Forbidden\r\n");
    assert_contains(response, "'protected-mode no'.\n");
    assert_contains(exchange(&web, GET("/metrics")), " 200 OK\r\n");
    expect(client, "CONFIG SET protected-mode no", "+OK");
    assert_contains(ask_as_remote_client(web.port, GET("/metrics")), " 200 OK\r\n");
    expect(client, "CONFIG SET protected-mode yes requirepass secret", "+OK");
    assert_contains(ask_as_remote_client(web.port, GET("/metrics")), " 200 OK\r\n");
}

TEST(the_forecast_can_be_off)
{
    struct client *client = client_connect(server_start("--maxmemory 16mb --size-forecast no"));

    make_traffic(client);
    expect(client, "FLUSHALL", "+OK");
    assert_string_equal(info_text(client, "sizing_status"), "off");
    assert_int_equal(info_number(client, "sizing_memory"), 0);
    assert_contains(ask(client, "CONFIG SET maxmemory-policy auto")->str,
                    "needs size-forecast yes");
}

TEST(metrics_tell_what_happened_and_pass_promtool)
{
    struct client *client = client_connect(start_with_metrics());

    assert_contains(exchange(&web, GET("/metrics")), "\nplrud_forecast_ready 0\n");
    make_traffic(client);
    expect(client, "GET nothing", "(nil)");

    const char *page = strstr(exchange(&web, GET("/metrics")), "\r\n\r\n") + 4;

    assert_contains(page, "\nplrud_keyspace_hits_total 10000\n");
    assert_contains(page, "\nplrud_keyspace_misses_total 1\n");
    assert_contains(page, "\nplrud_evicted_keys_total 0\n");
    assert_contains(page, "\nplrud_keys{db=\"0\"} 1000\n");
    assert_contains(page, "\nplrud_memory_max_bytes 16777216\n");
    assert_contains(page, "\nplrud_memory_bytes{use=\"entries\"} ");
    assert_contains(page, "\nplrud_forecast_hit_ratio{size=\"400%\"} ");

    assert_int_equal(setenv("PAGE", page, 1), 0);

    struct outcome check = run_shell("printf %%s \"$PAGE\" | \"$PROMTOOL\" check metrics");

    assert_string_equal(check.output, "");
    assert_int_equal(check.status, 0);
}

TEST(the_latency_histogram_counts_commands_until_it_is_reset)
{
    struct client *client = client_connect(start_with_metrics());

    for (int i = 0; i < 100; i++)
        expect(client, "GET nothing", "(nil)");

    const char *page = exchange(&web, GET("/metrics"));

    assert_contains(page, "\nplrud_command_duration_seconds_bucket{le=\"1.048576\"} 100\n");
    assert_contains(page, "\nplrud_command_duration_seconds_count 100\n");
    expect(client, "CONFIG RESETSTAT", "+OK");
    assert_contains(exchange(&web, GET("/metrics")), "\nplrud_command_duration_seconds_count 1\n");
}

/* The second connection is the second worker's. Its script outlasts the test. */
TEST(the_pages_do_not_wait_for_a_long_script)
{
    struct server *server = start_with_metrics_and(
        "--threads 2 --loglevel notice --busy-reply-threshold 60000 --metrics-show-keys yes");
    struct client *first = client_connect(server), *second = client_connect(server);

    expect(first, "SET key value", "+OK");
    assert_contains(exchange(&web, GET("/metrics")), "\nplrud_keys{db=\"0\"} 1\n");
    enqueue(second, "EVAL %s 1 key",
            "redis.call('del', KEYS[1]) redis.log(redis.LOG_NOTICE, 'under way') while 1 do end");
    client_flush(second);
    wait_until(strstr(server_log(server), "under way"));
    assert_contains(exchange(&web, GET("/metrics")), "\nplrud_keys{db=\"0\"} 1\n");
    assert_contains(exchange(&web, GET("/")), "keys: 1<");
    expect(first, "PING", "+PONG");
    server_forget(server);
}

/* The script runs on the thread that serves HTTP, holds every shard, and keeps taking memory. */
TEST(a_long_script_in_a_full_cache_shows_as_busy_and_is_alive)
{
    struct server *server =
        start_with_metrics_and("--threads 1 --loglevel notice --metrics-show-keys yes");
    struct client *client = client_connect(server);

    fill_keys(client, "key:", 0, 20000, 900);
    enqueue(client, "EVAL %s 0",
            "redis.call('dbsize') redis.log(redis.LOG_NOTICE, 'under way') "
            "while 1 do local t = {} for i = 1, 2000 do t[i] = 'x' .. i end end");
    client_flush(client);
    wait_until(strstr(server_log(server), "under way"));
    for (int i = 0; i < 10; i++) {
        assert_contains(exchange(&web, GET("/healthz")), " 200 ");

        const char *page = exchange(&web, GET("/"));

        assert_contains(page, "<strong>Busy: a slow script");
        assert_int_equal(count_occurrences(page, "Busy: the keys cannot be scanned"), 2);
    }
    server_forget(server);
}

#define await_page(text) wait_until(strstr(exchange(&web, GET("/")), text))

TEST(the_page_tells_of_writes_that_are_refused)
{
    struct server memcached = {.port = server_spare_port()};
    char flags[96];

    snprintf(flags, sizeof flags,
             "--maxmemory-policy noeviction --compression no --memcached-port %d", memcached.port);

    struct client *client = client_connect(start_with_metrics_and(flags));
    struct wire *wire = wire_connect(&memcached);
    int key = 0;

    assert_contains(exchange(&web, GET("/")), ">Healthy.</b> Primary.<");
    assert_error(ask(client, "INCRBY key many"), "not an integer");
    while (ask(client, "SETRANGE key:%d 500000 x", key++)->type != REDIS_REPLY_ERROR)
        continue;
    ask(client, "MULTI");
    ask(client, "SETRANGE other 900000 x");
    assert_error(ask(client, "EXEC"), "EXECABORT"); /* one refusal, when queued or when run */
    dprintf(wire->fd, "set other 0 0 900000\r\n%0900000d\r\n", 0);
    assert_contains(wire_line(wire), "out of memory");
    assert_int_equal(info_number(client, "oom_errors"), 3);
    await_page("refused for want of memory:</strong> 3 in the last minute");
    assert_null(strstr(exchange(&web, GET("/")), "Healthy."));
}

TEST(the_forecast_counts_the_keys_that_were_refused)
{
    struct client *client =
        client_connect(start_with_metrics_and("--maxmemory-policy noeviction --compression no"));

    for (int i = 0; i < 3000; i++)
        enqueue(client, "SETRANGE key:%d 8000 x", i);
    for (int i = 0; i < 12000; i++)
        enqueue(client, "GETRANGE key:%d 0 0", i % 3000);
    for (int i = 0; i < 15000; i++)
        next_reply(client);
    await_page("fewer misses.");
    assert_contains(ask(client, "INFO sizing")->str, "hit_ratio_at_400pct:1");
    assert_null(strstr(exchange(&web, GET("/")), "would buy little"));
}

TEST(the_page_tells_of_connections_that_are_refused)
{
    struct server *server = start_with_metrics();

    expect(client_connect(server), "CONFIG SET maxclients 1", "+OK");
    assert_contains(wire_line(wire_connect(server)), "max number of clients");
    await_page("Connections are refused:</strong> 1 in the last minute");
}

TEST(the_page_tells_of_many_errors_and_of_a_pause)
{
    struct client *client = client_connect(start_with_metrics());

    for (int i = 0; i < 100; i++)
        ask(client, "NOTHING");
    await_page("Requests fail:</strong> 100 in the last minute");
    expect(client, "CLIENT PAUSE 100000 WRITE", "+OK");
    assert_contains(exchange(&web, GET("/")), "Clients are paused.");
}

static struct server *start_replica_of(const struct server *primary)
{
    char flags[64];

    snprintf(flags, sizeof flags, "--replicaof 127.0.0.1 %d", primary->port);

    struct server *replica = start_with_metrics_and(flags);

    wait_until(strstr(exchange(&web, GET("/metrics")), "\nplrud_primary_link_up 1\n"));
    return replica;
}

/* A cluster's node whose etcd is at a port on which nothing listens. */
static void start_without_etcd(void)
{
    char flags[96];

    snprintf(flags, sizeof flags, "--cluster-enabled yes --cluster-etcd http://127.0.0.1:%d",
             server_spare_port());
    start_with_metrics_and(flags);
}

TEST(the_page_and_the_metrics_have_the_role_and_the_lag)
{
    struct server *primary = start_with_metrics(), primary_web = web;
    struct client *client = client_connect(primary);
    struct server *replica = start_replica_of(primary);

    assert_contains(exchange(&web, GET("/")), "Healthy.</b> Replica of 127.0.0.1:");
    expect(client, "SET key value", "+OK");
    expect(client, "WAIT 1 0", ":1");
    assert_contains(exchange(&primary_web, GET("/")), "Primary, with 1 replica: lag 0 s and 0 B.");

    kill(replica->process.pid, SIGSTOP);
    expect(client, "SET key other", "+OK");
    wait_until(info_number(client, "replica_lag_seconds") >= 1);
    assert_null(strstr(exchange(&primary_web, GET("/metrics")), "plrud_replica_lag_seconds 0\n"));
    kill(replica->process.pid, SIGCONT);
    wait_until(info_number(client, "replica_lag_seconds") == 0);

    server_stop(primary);
    await_page("The link to the primary is down.");
    wait_until(!strstr(exchange(&web, GET("/metrics")), "\nplrud_primary_silence_seconds 0\n"));
    start_with_metrics_and("--cluster-enabled yes");
    assert_contains(exchange(&web, GET("/")), "Cluster of 1 node: this one has 16384 of 16384");
    start_without_etcd();
    assert_contains(exchange(&web, GET("/")), "The cluster is down.");
    assert_contains(exchange(&web, GET("/")), "This node has no lease in etcd.");
}

TEST(the_page_tells_of_a_replica_that_lacks_keys)
{
    struct server *primary = start_with_metrics();
    struct client *client = client_connect(primary);

    expect(client, "CONFIG SET maxmemory 64mb", "+OK");
    expect(client_connect(start_replica_of(primary)), "CONFIG SET compression no", "+OK");
    fill_keys(client, "key:", 0, 3000, 8000);
    await_page("This replica lacks some of its primary's keys.");
}

TEST(the_metrics_are_fresh_while_a_script_holds_another_shard)
{
    struct server *server = start_with_metrics_and(
        "--threads 2 --shards 2 --loglevel notice --busy-reply-threshold 60000");
    struct client *first = client_connect(server), *second = client_connect(server);

    /* A step of SCAN begins in the first shard, and the cursor 2^32 in the second. */
    fill_keys(first, "k", 0, 100, 8);

    char held[16], other[16];

    snprintf(held, sizeof held, "%s", ask(first, "SCAN 0")->element[1]->element[0]->str);
    snprintf(other, sizeof other, "%s", ask(first, "SCAN 4294967296")->element[1]->element[0]->str);
    assert_contains(exchange(&web, GET("/metrics")), "\nplrud_keys{db=\"0\"} 100\n");
    enqueue(second, "EVAL %s 1 %s", "redis.log(redis.LOG_NOTICE, 'under way') while 1 do end",
            held);
    client_flush(second);
    wait_until(strstr(server_log(server), "under way"));
    assert_int_equal(ask_integer(first, "DEL %s", other), 1);
    assert_contains(exchange(&web, GET("/metrics")), "\nplrud_keys{db=\"0\"} 99\n");
    server_forget(server);
}

/* The second worker changes the count while the first writes the page. */
TEST(tracked_keys_are_counted_while_they_change)
{
    struct server *server = start_with_metrics_and("--threads 2");
    struct client *first = client_connect(server), *second = client_connect(server);

    expect(first, "PING", "+PONG");
    expect(second, "CLIENT TRACKING ON", "+OK");
    for (int round = 0; round < 10; round++) {
        for (int i = 0; i < 100; i++)
            enqueue(second, "GET key:%d:%d", round, i);
        client_flush(second);
        exchange(&web, GET("/metrics"));
        for (int i = 0; i < 100; i++)
            next_reply(second);
    }
    assert_contains(exchange(&web, GET("/metrics")), "\nplrud_tracked_keys 1000\n");
}

/* A series that is named with a label's value must have that value. */
static void assert_series_exist(const char *path, const char *pages)
{
    char *text = read_whole_file(path), name[128];

    assert_contains(text, "plrud_");
    for (const char *at = text; (at = strstr(at, "plrud_")); at++) {
        int len = (int)strspn(at, "abcdefghijklmnopqrstuvwxyz_");
        bool is_exact = at[len] == '{' && strncmp(at + len, "{instance", strlen("{instance")) != 0;

        snprintf(name, sizeof name, "\n%.*s ", is_exact ? (int)strcspn(at, "}") + 1 : len, at);
        if (!is_exact && !strstr(pages, name))
            name[len + 1] = '{';
        if (!strstr(pages, name))
            fail_test("%s has %.*s, and no server does", path, len, at);
    }
    free(text);
}

TEST(the_alert_rules_and_the_dashboard_use_only_series_that_exist)
{
    static char pages[128 * KIB];
    struct server *primary = start_with_metrics();

    make_traffic(client_connect(primary));

    char *end = stpcpy(pages, exchange(&web, GET("/metrics")));

    start_replica_of(primary);
    end = stpcpy(end, exchange(&web, GET("/metrics")));
    start_without_etcd();
    stpcpy(end, exchange(&web, GET("/metrics")));
    assert_series_exist("conf/prometheus-alerts.yml", pages);
    assert_series_exist("conf/grafana-dashboard.json", pages);
}

TEST(the_status_page_shows_characters_that_can_be_seen_and_escapes_the_rest)
{
    static const char *const cases[][2] = {
        {"café 日本語 שלום", "café 日本語 שלום"},
        {"🙂👩\u200d💻❤\ufe0f", "🙂👩\u200d💻❤\ufe0f"},
        {"a\u200d", "a\\xe2\\x80\\x8d"},
        {"b\xe2\x80\xae\xe2\x80\xac", "b\\xe2\\x80\\xae\\xe2\\x80\\xac"},
        {"c\xe2\x81\xa6\xe2\x81\xa9\xd8\x9c", "c\\xe2\\x81\\xa6\\xe2\\x81\\xa9\\xd8\\x9c"},
        {"d\x1b\x7f\xc2\x85\xc2\xa0", "d\\x1b\\x7f\\xc2\\x85\\xc2\\xa0"},
        {"e\xc0\xbc\xe0\x80\xbc", "e\\xc0\\xbc\\xe0\\x80\\xbc"},
        {"f\xed\xa0\x80\xf4\x90\x80\x80", "f\\xed\\xa0\\x80\\xf4\\x90\\x80\\x80"},
        {"g\xe6<é\xe6\x97", "g\\xe6&#60;é\\xe6\\x97"},
        {"h\xf8\x9f\x99\x82", "h\\xf8\\x9f\\x99\\x82"},
    };
    struct client *client = client_connect(start_with_metrics_and("--metrics-show-keys yes"));
    char cell[128];

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_reply(ask(client, "SET %s v", cases[i][0]), "+OK");
        snprintf(cell, sizeof cell, "<td>%s<td>", cases[i][1]);
        await_page(cell);
    }
}

TEST(the_status_page_shows_keys_only_when_told_to_and_as_text)
{
    struct client *client = client_connect(start_with_metrics());

    for (int i = 0; i < 2; i++)
        assert_reply(ask(client, "SET %b value", "secret<'&\n\xff\\:1", (size_t)14), "+OK");
    assert_contains(exchange(&web, GET("/")), "Content-Security-Policy: default-src 'none'");
    assert_null(strstr(exchange(&web, GET("/")), "secret"));
    expect(client, "CONFIG SET metrics-show-keys yes", "+OK");
    wait_until(strstr(exchange(&web, GET("/")), "<td>secret&#60;&#39;&#38;\\x0a\\xff\\\\:*<td>1<"));
    assert_contains(exchange(&web, GET("/")), "<td>secret&#60;&#39;&#38;\\x0a\\xff\\\\:1<td>0<");
    assert_null(strstr(exchange(&web, GET("/metrics")), "secret"));
}

/* A loop over 24 MB misses in a cache of 16 MiB, and fits in one of 32. Returns the hits. */
static int run_loop(struct client *client, int laps)
{
    static char value[8000];
    struct random random = random_seeded();
    int hits = 0;

    random_fill(&random, value, sizeof value);
    for (int i = 0; i < laps * 3000; i++) {
        enqueue(client, "SET key:%d %b NX", i % 3000, value, sizeof value);
        for (int replies = 0; i % 20 == 19 && replies < 20; replies++)
            hits += next_reply(client)->type == REDIS_REPLY_NIL;
    }
    return hits;
}

TEST(the_status_page_says_what_more_memory_would_buy)
{
    struct client *client = client_connect(start_with_metrics());

    assert_contains(exchange(&web, GET("/")), "too few reads for a forecast");
    run_loop(client, 3);
    assert_contains(exchange(&web, GET("/")), "With <b>32 MiB</b>, the hit ratio would rise");
}

/* Nothing writes the keys again, so only the forecast from before the change knew that they exist.
 */
TEST(it_is_too_early_to_say_after_a_change_of_maxmemory)
{
    struct client *client = client_connect(start_with_metrics());

    fill_keys(client, "key:", 0, 3000, 8000);
    for (int round = 0; round < 2; round++) {
        for (int i = 0; i < 12000; i++)
            enqueue(client, "GETRANGE key:%d 0 0", i % 3000);
        for (int i = 0; i < 12000; i++)
            next_reply(client);
        assert_string_equal(info_text(client, "sizing_status"), round ? "too_early" : "ok");
        expect(client, "CONFIG SET maxmemory 17mb", "+OK");
    }
    assert_null(strstr(ask(client, "INFO sizing")->str, "hit_ratio"));
    assert_contains(exchange(&web, GET("/metrics")), "\nplrud_forecast_ready 0\n");
    assert_contains(exchange(&web, GET("/")), "Too early to say");
    assert_null(strstr(exchange(&web, GET("/")), "would buy little"));
}

TEST(auto_is_recommended_and_then_takes_over_a_full_cache)
{
    struct client *client = client_connect(start_with_metrics());

    assert_string_equal(info_text(client, "auto_admits"), "all");
    run_loop(client, 3);
    assert_string_equal(info_text(client, "auto_admits"), "proven");
    assert_contains(exchange(&web, GET("/")), "auto</code> would admit only keys that");

    int under_plrum = run_loop(client, 2);

    expect(client, "CONFIG SET maxmemory-policy auto", "+OK");
    run_loop(client, 1);
    assert_true(run_loop(client, 2) > under_plrum + 600);
    assert_contains(exchange(&web, GET("/")), "auto</code> admits only keys that");
    assert_contains(exchange(&web, GET("/metrics")), "\nplrud_auto_selective 1\n");
    assert_int_equal(info_number(client, "created_keys"),
                     info_number(client, "evicted_keys") + ask_integer(client, "DBSIZE"));
    expect(client, "CONFIG SET maxmemory-policy plrum", "+OK");
    run_loop(client, 1);
}

TEST(other_requests_get_their_status)
{
    static char request[40 * KIB];
    char *end = stpcpy(request, "GET / HTTP/1.0\r\n");

    start_with_metrics();
    assert_contains(exchange(&web, GET("/healthz")), "\r\n\r\nok\n");
    const char *head = exchange(&web, "HEAD /metrics HTTP/1.0\r\n\r\n");
    assert_contains(head, " 200 ");
    assert_null(strstr(head, "plrud_"));
    assert_contains(exchange(&web, GET("/other")), " 404 ");
    assert_contains(exchange(&web, "DELETE /metrics HTTP/1.0\r\n\r\n"), " 501 ");
    assert_contains(exchange(&web, "GET / HTTP/1.0\r\nContent-Length: 9999999\r\n\r\n"), " 413 ");
    assert_contains(exchange(&web, "PING\r\n"), " 400 ");
    sprintf(end, "Cookie: a=%030000d\r\n\r\n", 0);
    assert_contains(exchange(&web, request), "</html>");
    sprintf(end, "Cookie: a=%033000d\r\n\r\n", 0);
    assert_contains(exchange(&web, request), "Delete this host's cookies");
    for (int i = 0; i < 256; i++)
        end = stpcpy(end, "X:\r\n");
    assert_contains(exchange(&web, request), " 431 ");
}

TEST(a_line_without_end_closes_only_its_own_connection)
{
    static const char *const starts[] = {
        "",
        "GET /healthz HTTP/1.1\r\nX: ",
        "GET /healthz HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n",
        "GET /healthz HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n",
        "GET /healthz HTTP/1.1\r\n\r\n",
    };
    static char request[48 * KIB];
    struct server *server = start_with_metrics();

    for (size_t i = 0; i < COUNT_OF(starts); i++) {
        memset(request, '0', sizeof request - 1);
        memcpy(request, starts[i], strlen(starts[i]));
        exchange(&web, request);
        expect(client_connect(server), "PING", "+PONG");
        assert_contains(exchange(&web, GET("/healthz")), " 200 ");
    }
}

TEST(idle_connections_give_way_and_take_little_memory)
{
    struct client *client = client_connect(start_with_metrics());
    long long before = info_number(client, "mem_heap");
    struct wire *wires[200];

    for (size_t i = 0; i < COUNT_OF(wires); i++)
        wires[i] = wire_connect(&web);
    for (size_t i = 0; i < COUNT_OF(wires) - MAX_CONNECTIONS; i++)
        wire_expect_closed(wires[i]);
    assert_contains(exchange(&web, GET("/healthz")), " 200 ");
    assert_true(info_number(client, "mem_heap") < before + 192 * KIB);
}

TEST(a_metrics_port_in_use_stops_the_start)
{
    int port, reservation = hold_port(&port);

    start_with_metrics();

    struct outcome second = run_shell("%s --bind 127.0.0.1 --port %d --metrics-port %d",
                                      server_binary(), port, web.port);

    close(reservation);
    assert_int_equal(second.status, 1);
    assert_contains(second.output, "Address already in use");
}

TEST(the_redis_exporter_scrapes_without_errors)
{
    struct server *server = server_start("--maxmemory 16mb"), exporter = {0};
    struct client *client = client_connect(server);
    int reservation = hold_port(&exporter.port);
    char command[256];

    make_traffic(client);
    assert_error(ask(client, "EVALSHA none 0"), "NOSCRIPT");
    snprintf(command, sizeof command,
             "exec \"$REDIS_EXPORTER\" -redis.addr 127.0.0.1:%d -web.listen-address 127.0.0.1:%d",
             server->port, exporter.port);
    process_start(&exporter.process, command);
    server_await_listener(&exporter);
    close(reservation);

    const char *page = exchange(&exporter, GET("/metrics"));

    assert_contains(page, "\nredis_up 1\n");
    assert_contains(page, "\nredis_exporter_last_scrape_error{err=\"\"} 0\n");
    assert_contains(page, "\nredis_keyspace_hits_total 10000\n");
    assert_contains(page, "\nredis_db_keys{db=\"db0\"} 1000\n");
    assert_contains(page, "\nredis_errors_total{err=\"NOSCRIPT\"} 1\n");
    assert_contains(page, "\nredis_latency_percentiles_usec{cmd=\"getrange\",quantile=\"99.9\"} ");
    assert_contains(page, "\nredis_rdb_last_bgsave_status 1\n");
    assert_null(strstr(process_output(&exporter.process), "level=error"));
    process_release(&exporter.process);
}
