/* The file, the environment, SIGHUP and the log, as an operator sees them. */
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "tests/integration/support/harness.h"

static char folder[] = "/tmp/plrud-config-XXXXXX";

static void remove_folder(void)
{
    run_shell("rm -r %s", folder);
}

/* Valid until the next call. */
static const char *path_of(const char *name)
{
    static char path[PATH_MAX];

    if (!*path) {
        assert_non_null(mkdtemp(folder));
        setenv("FOLDER", folder, 1);
        atexit(remove_folder);
    }
    snprintf(path, sizeof(path), "%s/%s", folder, name);
    return path;
}

PRINTF_LIKE(2, 3) static void save(const char *name, const char *format, ...)
{
    FILE *file = fopen(path_of(name), "we");
    va_list args;

    assert_non_null(file);
    va_start(args, format);
    vfprintf(file, format, args);
    va_end(args);
    fclose(file);
}

/* Starts a server in the folder with plrud.conf. A wrapper script passes the file name, which must
 * come before the harness's flags. */
static struct server *start(const char *variables, const char *flags)
{
    char binary[PATH_MAX];

    assert_non_null(realpath(server_binary(), binary));
    save("start", "#!/bin/sh\ncd \"$FOLDER\" && %s exec '%s' plrud.conf \"$@\"\n", variables,
         binary);
    chmod(path_of("start"), 0700);
    setenv("PLRUD", path_of("start"), 1);

    struct server *server = server_start("%s", flags);

    setenv("PLRUD", binary, 1);
    return server;
}

static struct outcome check(const char *variables, const char *flags)
{
    return run_shell("plrud=$(realpath '%s') && cd %s && %s exec \"$plrud\" --check-config %s",
                     server_binary(), path_of(""), variables, flags);
}

static void reload(struct server *server, const char *outcome)
{
    int before = count_occurrences(server_log(server), outcome);

    kill(server->process.pid, SIGHUP);
    wait_until(count_occurrences(server_log(server), outcome) > before);
}

static struct client *connect_with(struct server *server, const char *password)
{
    struct client *client = client_connect(server);

    ask(client, "AUTH %s", password);
    return client;
}

static void assert_setting(struct client *client, const char *name, const char *value)
{
    assert_int_equal(ask(client, "CONFIG GET %s", name)->elements, 2);
    assert_string_equal(client->reply->element[1]->str, value);
}

static void assert_refused(struct outcome outcome, const char *cause)
{
    assert_contains(outcome.output, cause);
    assert_int_equal(count_occurrences(outcome.output, "\n"), 1);
    assert_null(strstr(outcome.output, "sesame"));
    assert_int_equal(outcome.status, 1);
}

TEST(flags_beat_variables_which_beat_the_file)
{
    save("plrud.conf", "maxmemory 32mb\ntimeout 100\nmaxclients 100\ntcp-keepalive 100\n");

    struct server *server = start("PLRUD_MAXCLIENTS=200 PLRUD_TCP_KEEPALIVE=200 PLRUD_TIMEOUT= "
                                  "PLRUD_PORT=tcp://127.0.0.1:1 PLRUD_SERVICE_HOST=127.0.0.1 "
                                  "PLRUD_USER=cache PLRUD_MAX_MEMORY=1gb",
                                  "--tcp-keepalive 400");
    struct client *client = client_connect(server);

    assert_setting(client, "timeout", "100");
    assert_setting(client, "maxclients", "200");
    assert_setting(client, "tcp-keepalive", "400");
    assert_contains(server_log(server),
                    "ignoring PLRUD_MAX_MEMORY: there is no such option; did you mean maxmemory?");
    assert_int_equal(count_occurrences(server_log(server), "ignoring"), 1);
    assert_refused(check("PLRUD_MAXCLIENTS=many", ""), "PLRUD_MAXCLIENTS: maxclients 'many'");
}

TEST(a_file_means_the_same_however_it_was_saved_or_typed)
{
    static const char *const filters[] = {
        "cat",
        "sed '1s/^/\\xef\\xbb\\xbf/; s/$/\\r/'",
        "tr '\\n' '\\r'",
        "head -c -1",
        "sed 's/$/\\r/' | iconv -f UTF-8 -t UTF-16",
        "sed '1s/^/\\xef\\xbb\\xbf/' | iconv -f UTF-8 -t UTF-16BE",
        "sed '1s/^/\\xef\\xbb\\xbf/' | iconv -f UTF-8 -t UTF-32BE",
        "iconv -f UTF-8 -t UTF-32",
        "sed '1s/^/# caf\\xe9\\n/'",
        "sed 's/ /\\t\\t/; s/^/  /; s/^[^\"]*/\\U&/'",
        "sed 's/ / = /; s/32mb/32 MB/'",
        "sed 's/ /=/; s/32mb/\"32mb\"/'",
        "sed 's/ /: /; s/ no/ false/'",
        "sed 's/ /\\xc2\\xa0/'",
        "sed \"s/$/ # it's so/\"",
        "{ printf '#%05000d\\n' 0; cat; }",
    };
    const char *password = "\u00e9 # \u20ac\U0001f511";

    save("clean.conf", "maxmemory 32mb\nhuge-pages no\nrequirepass \"%s\"\n", password);
    for (size_t i = 0; i < COUNT_OF(filters); i++) {
        assert_int_equal(run_shell("cd %s && export LC_ALL=C && { %s; } <clean.conf >plrud.conf",
                                   folder, filters[i])
                             .status,
                         0);

        struct server *server = start("", "");
        struct client *client = connect_with(server, password);

        assert_setting(client, "maxmemory", "33554432");
        assert_setting(client, "huge-pages", "no");
        assert_setting(client, "requirepass", password);
        server_stop(server);
    }
}

TEST(a_password_is_what_redis_would_take_it_for)
{
    static const char *const passwords[] = {"#word", "=word", "a=b#c", ";word"};

    for (size_t i = 0; i < COUNT_OF(passwords); i++) {
        save("plrud.conf", "maxmemory 32mb\nrequirepass %s\n", passwords[i]);
        assert_setting(connect_with(start("", ""), passwords[i]), "requirepass", passwords[i]);
    }
}

TEST(a_bad_line_is_reported_with_its_number_and_reason)
{
    static const char *const cases[][2] = {
        {"maxmemroy 1gb", "unknown option 'maxmemroy'; did you mean 'maxmemory'?"},
        {"replica-of host 1", "did you mean 'replicaof'?"},
        {"requirepas sesame", "did you mean 'requirepass'?"},
        {"sesame", "expected an option"},
        {"maxmemory", "needs a value"},
        {"maxmemory 1,5gb", "whole number"},
        {"-m lots", "-m: maxmemory 'lots'"},
        {"-m 64 sesame", "expected one of memcached's flags"},
        {"-o modern,ext_path=/disk:1G", "no values on disk"},
        {"--conn-limt=5", "did you mean '--conn-limit'?"},
        {"--maxmemory 1gb", "without the dashes"},
        {"-s \u201csesame\u201d", "curly quotes"},
        {"unixsocketgroup web", "socket's group"},
        {"tls-auto-reload-interval 60", "only on SIGHUP"},
        {"maxmemory-policy volatile-lrm", "volatile-lru evicts from the same keys"},
        {"requirepass open sesame", "in quotes"},
        {"requirepass \"sesame", "unbalanced quotes"},
        {"requirepass \u201csesame\u201d", "curly quotes"},
        {"requirepass sesame\xe9", "not UTF-8"},
        {"appendonly yes", "no log of writes"},
        {"replicaof 127.0.0.1", "port"},
        {"rename-command CONFIGS sesame", "No such command"},
        {"rename-command CONFIG", "its new name"},
        {"user app on sesame", "user app: rule 2: Syntax error"},
        {"user app on >sesame -flushal", "'-flushal': Unknown command"},
        {"databases 17", "between 1 and 16"},
        {"replica-read-only no", "replica-read-only"},
        {"save 60", "Invalid save parameters"},
        {"include absent.conf", "absent.conf: No such file"},
        {"include plrud.conf", "include itself"},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        save("plrud.conf", "# first\r\n\r\n%s\r\n", cases[i][0]);

        struct outcome outcome = check("", "plrud.conf");

        assert_refused(outcome, "error: plrud.conf:3: ");
        assert_contains(outcome.output, cases[i][1]);
    }
}

TEST(the_check_names_every_refused_setting)
{
    static const char *const errors[] = {
        "error: plrud.conf:1: appendonly",
        "error: extra.conf:1: timeout",
        "error: extra.conf:2: unknown",
        "error: plrud.conf:4: cannot read absent.conf",
        "error: plrud.conf:5: -F",
        "error: PLRUD_MAXCLIENTS",
        "error: --port",
        "error: -X",
        "error: save: cannot write",
        "error: -S and -Y",

    };

    save("extra.conf", "timeout soon\nmaxmemroy 1gb\n");
    save("plrud.conf", "appendonly yes\ninclude extra.conf\nport 7000\ninclude absent.conf\n-F\n");

    struct outcome outcome =
        check("PLRUD_MAXCLIENTS=many", "plrud.conf --port x -X -S --save 1 1 --dir absent");
    const char *rest = outcome.output;

    for (size_t i = 0; i < COUNT_OF(errors); i++) {
        assert_contains(rest, errors[i]);
        rest = strstr(rest, errors[i]);
    }
    assert_int_equal(count_occurrences(outcome.output, "\n"), COUNT_OF(errors));
    assert_int_equal(outcome.status, 1);
}

TEST(invalid_files_and_command_lines_are_refused)
{
    save("plrud.conf", "bind %03000d\n", 0);
    assert_refused(check("", "plrud.conf"), "plrud.conf:1: the line is longer than 2048");
    save("plrud.conf", "port 1%c2\n", 0);
    assert_refused(check("", "plrud.conf"), "NUL byte");
    run_shell("echo port 1 | iconv -t UTF-16LE >%s", path_of("plrud.conf"));
    assert_refused(check("", "plrud.conf"), "without a byte order mark");
    save("plrud.conf", "#%05000d\r\nport x\n", 0);
    assert_refused(check("", "plrud.conf"), "plrud.conf:2: port");
    save("plrud.conf", "#%01048576d\n", 0);
    assert_refused(check("", "plrud.conf"), "larger than 1mb");
    assert_int_equal(mkfifo(path_of("pipe"), 0600), 0);
    assert_refused(check("", "pipe"), "not a regular file");
    assert_refused(check("", "--port 1 plrud.conf"), "the file goes before the options");
    assert_refused(check("", "--requirepas=sesame"), "did you mean 'requirepass'?");
    assert_refused(check("", "--maxmemory-policy auto --size-forecast no"), "needs size-forecast");
    assert_refused(check("", "--maxmemory 16mb --threads 200"), "need a maxmemory of at least");
}

TEST(includes_are_read_in_place_and_in_order)
{
    assert_int_equal(mkdir(path_of("conf.d"), 0700), 0);
    save("conf.d/2.conf", "timeout 200\n");
    save("conf.d/1.conf", "timeout 100\nmaxclients 100\nslowlog-max-len 1\n");
    save("conf.d/3.conf.old", "timeout 300\n");
    save("plrud.conf", "maxmemory 32mb\ninclude conf.d/*.conf\ninclude none*\nmaxclients 50\n");

    struct client *client = client_connect(start("", ""));

    assert_setting(client, "timeout", "200");
    assert_setting(client, "slowlog-max-len", "1");
    assert_setting(client, "maxclients", "50");
    save("conf.d/2.conf", "timeout soon\n");
    assert_refused(check("", "plrud.conf"), "error: conf.d/2.conf:1: timeout 'soon'");
    assert_refused(check("", "--include '*.d/2.conf'"), "conf.d/2.conf:1: timeout 'soon'");
    assert_refused(check("", "--include 'absent/*'"), "cannot list absent/*: No such file");
}

TEST(the_stock_file_of_debian_serves)
{
    assert_non_null(getenv("REDIS_CONF"));
    assert_int_equal(run_shell("cp \"$REDIS_CONF\" %s", path_of("plrud.conf")).status, 0);

    struct server *server = start("", "--maxmemory 32mb");

    expect(client_connect(server), "SET key value", "+OK");
    assert_int_equal(count_occurrences(server_log(server), "ignoring"), 1);
    assert_contains(server_log(server), " daemonize pidfile logfile ");
    assert_setting(client_connect(server), "client-output-buffer-limit",
                   "normal 0 0 0 slave 268435456 67108864 60 pubsub 33554432 8388608 60");
    assert_int_equal(run_shell("%s conf/plrud.conf --check-config", server_binary()).status, 0);
}

TEST(the_memcached_conf_of_debian_serves)
{
    struct server listener = {.port = server_spare_port()};

    assert_non_null(getenv("MEMCACHED_CONF"));
    assert_int_equal(run_shell("cp \"$MEMCACHED_CONF\" %s", path_of("plrud.conf")).status, 0);
    assert_contains(check("", "plrud.conf --print-config").output,
                    "\nport 0\nmemcached-port 11211\n");

    char flags[64];

    /* The file's own user exists only where its package is installed. */
    snprintf(flags, sizeof(flags), "-p %d -u root", listener.port);

    struct server *server = start("", flags);
    struct wire *wire = wire_connect(&listener);

    wire_say(wire, "mn\r\n");
    assert_string_equal(fgets(flags, sizeof(flags), wire->input), "MN\r\n");
    assert_setting(client_connect(server), "maxmemory", "67108864");
    assert_int_equal(count_occurrences(server_log(server), "ignoring"), 1);
    assert_contains(server_log(server), " -d logfile -P\n");

    save("plrud.conf",
         "-m 48 -c 70 # two on a line\n--extended=idle_timeout=90\nslowlog-max-len 3\n");
    reload(server, "reloaded");

    struct client *client = client_connect(server);

    assert_setting(client, "maxmemory", "50331648");
    assert_setting(client, "maxclients", "70");
    assert_setting(client, "timeout", "90");
    assert_setting(client, "slowlog-max-len", "3");
}

TEST(every_flag_in_the_help_of_memcached_is_known)
{
    struct outcome outcome =
        run_shell("\"$MEMCACHED\" -h | sed -nE 's/^(-[^hiV]),? +(--[a-z-]+[a-z])[= ].*/\\1 \\2/p; "
                  "s/^ +- ([a-z_]+):.*/-o\\1/p' | xargs -n 1 '%s' --print-config 2>&1 | grep error",
                  server_binary());

    assert_contains(outcome.output, "--slab-min-size: needs a value");
    assert_contains(outcome.output, "ssl_key: needs a value");
    assert_null(strstr(outcome.output, "unknown"));
}

TEST(whatever_redis_reports_as_its_settings_loads)
{
    struct client *redis = client_connect(server_start_redis());
    const redisReply *reply = ask(redis, "CONFIG GET *");
    FILE *file = fopen(path_of("plrud.conf"), "we");

    assert_true(file && reply->elements > 300);
    for (size_t i = 0; i < reply->elements; i += 2)
        fprintf(file, "%s \"%s\"\n", reply->element[i]->str, reply->element[i + 1]->str);
    fclose(file);

    struct outcome outcome = check("", "plrud.conf");

    assert_contains(outcome.output, "The configuration is valid");
    assert_contains(outcome.output, "maxmemory 0 is taken as auto");
    assert_contains(outcome.output, "maxmemory-clients 0 is taken as 25%");
}

TEST(later_files_and_flags_override_earlier_ones)
{
    save("plrud.conf", "timeout 1\nmaxclients 1\nslowlog-max-len 1\ntcp-keepalive 1\n");
    save("mounted", "maxclients 2\nslowlog-max-len 2\ntcp-keepalive 2\n");
    save("extra.conf", "slowlog-max-len 3\ntcp-keepalive 3\n");

    const char *settings = check("", "--print-config plrud.conf redis-server mounted "
                                     "--slowlog-max-len 9 --include 'extra*' --tcp-keepalive 4")
                               .output;

    assert_contains(settings, "\nmaxclients 2\ntimeout 1\ntcp-keepalive 4\n");
    assert_contains(settings, "\nslowlog-max-len 3\n");
    assert_refused(check("", "plrud.conf sesame"), "must end in .conf");
    assert_refused(check("", "--include absent.conf"), "--include: cannot read absent.conf");
    assert_refused(check("", "--include"), "needs a path");
}

TEST(sighup_applies_what_is_live_and_names_the_rest)
{
    save("plrud.conf", "maxmemory 32mb\ntimeout 100\nslowlog-max-len 5\n");

    struct server *server = start("", "");
    struct client *client = client_connect(server);

    expect(client, "SET key value", "+OK");
    expect(client, "CONFIG SET maxclients 77", "+OK");
    save("plrud.conf", "maxmemory 48mb\ntimeout 200\nplanar-generations 3\ncompression no\n");
    reload(server, "reloaded");
    client = client_connect(server);
    assert_setting(client, "maxmemory", "50331648");
    assert_setting(client, "compression", "no");
    assert_setting(client, "timeout", "200");
    assert_setting(client, "slowlog-max-len", "128");
    assert_setting(client, "maxclients", "77");
    assert_setting(client, "planar-generations", "4");
    assert_contains(server_log(server), "the change to planar-generations needs a restart");
    assert_int_equal(count_occurrences(server_log(server), "needs a restart"), 1);

    save("plrud.conf", "timeout 300\nmaxclients lots\n");
    reload(server, "keeping the old settings: plrud.conf:2: maxclients");
    save("plrud.conf", "timeout 300\nmaxmemory 4000gb\n");
    reload(server, "keeping the old settings: maxmemory cannot move");
    assert_setting(client_connect(server), "timeout", "200");

    save("plrud.conf", "# maxmemory is now auto\n");
    reload(server, "reloaded");
    assert_setting(client_connect(server), "maxmemory", "50331648");
    expect(client, "GET key", "value");
}

TEST(iconv_counts_against_maxmemory_once_it_is_loaded)
{
    save("plrud.conf", "maxmemory 32mb\n");

    struct server *server = start("", "--threads 1");
    struct client *client = client_connect(server);
    long long before = info_number(client, "used_memory");

    assert_int_equal(run_shell("grep gconv /proc/%d/maps", server->process.pid).status, 1);
    run_shell("echo timeout 100 | iconv -t UTF-16 >%s", path_of("plrud.conf"));
    reload(server, "reloaded");
    assert_setting(client, "timeout", "100");
    assert_true(info_number(client, "used_memory") >= before + 128 * KIB);
    assert_true(info_number(client_connect(start("", "--threads 1 --maxmemory 32mb")),
                            "used_memory") >= before + 128 * KIB);
}

TEST(the_password_file_is_read_again_and_never_logged)
{
    save("plrud.conf", "maxmemory 32mb\nrequirepass weaker\n");
    save("password", "sesame one\r\n \r\n");

    struct server *server = start("PLRUD_REQUIREPASS_FILE=password", "--loglevel debug");

    assert_setting(connect_with(server, "sesame one"), "requirepass", "sesame one");
    save("password", "sesame two");
    reload(server, "reloaded");
    save("password", "\n");
    reload(server, "password: the first line is empty");

    struct client *client = connect_with(server, "sesame two");

    assert_setting(client, "requirepass", "sesame two");
    assert_error(ask(client, "CONFIG SET requirepass-file other"), "protected config");
    assert_error(ask(client, "CONFIG SET snapshot-file other"), "protected config");
    assert_null(strstr(server_log(server), "sesame"));
    assert_refused(check("", "--requirepass sesame --requirepass-file password"), "not both");
    assert_int_equal(check("PLRUD_REQUIREPASS_FILE=password", "--requirepass sesame").status, 0);
}

TEST(an_emptied_file_does_not_remove_the_password)
{
    save("plrud.conf", "requirepass sesame\n");

    struct server *server = start("", "--maxmemory 32mb");

    save("plrud.conf", "%s", "");
    reload(server, "does not remove the password");
    assert_setting(connect_with(server, "sesame"), "requirepass", "sesame");
}

static void assert_file(const char *name, const char *text)
{
    assert_string_equal(run_shell("cat %s", path_of(name)).output, text);
}

TEST(a_rewrite_changes_only_the_lines_that_differ)
{
    save("plrud.conf", "# Ours\ntimeout 5\n\nslave-priority = 7 # low\nslave-priority 8\n"
                       "max-value-size 1mb\nmaxmemory auto\nhz 20\nuser old on nopass");
    chmod(path_of("plrud.conf"), 0644);

    struct server *server = start("PLRUD_MASTERAUTH=sesame", "--maxclients 99");
    struct client *client = client_connect(server);

    expect(client, "CONFIG SET replica-priority 9 max-value-size auto lua-time-limit 1", "+OK");
    expect(client, "CONFIG SET compression no", "+OK");
    assert_reply(ask(client, "CONFIG SET requirepass %s", "# \"\xff\\"), "+OK");
    expect(client, "ACL DELUSER old", ":1");
    expect(client, "ACL SETUSER new on nopass ~it's (+get)", "+OK");
    for (int i = 0; i < 2; i++) {
        expect(client, "CONFIG REWRITE", "+OK");
        assert_file("plrud.conf",
                    "# Ours\ntimeout 5\n\nreplica-priority 9 # low\nmax-value-size auto\n"
                    "maxmemory auto\nhz 20\n# Generated by CONFIG REWRITE\n"
                    "requirepass \"# \\x22\\xff\\x5c\"\ncompression no\nbusy-reply-threshold 1\n"
                    "user new on nopass sanitize-payload \"~it's\" resetchannels -@all "
                    "(resetchannels -@all +get)\n");
    }
    assert_string_equal(run_shell("stat -c %%a %s", path_of("plrud.conf")).output, "640\n");
    server_stop(server);
    client = connect_with(start("", ""), "# \"\xff\\");
    expect(client, "ACL USERS", "[default, new]");
    assert_setting(client, "replica-priority", "9");
}

TEST(a_rewrite_saves_the_role_whatever_is_included)
{
    save("plrud.conf", "timeout 1\ninclude role.conf\n");
    save("role.conf", "timeout 2\nreplicaof 127.0.0.1 %d\n", server_spare_port());

    struct server *server = start("", "");
    struct client *client = client_connect(server);
    int primary = server_spare_port();

    expect(client, "REPLICAOF NO ONE", "+OK");
    expect(client, "CONFIG SET timeout 300", "+OK");
    expect(client, "CONFIG REWRITE", "+OK");
    assert_file("plrud.conf", "include role.conf\n# Generated by CONFIG REWRITE\ntimeout 300\n"
                              "replicaof no one\n");
    server_stop(server);
    client = client_connect(server = start("", ""));
    assert_string_equal(info_text(client, "role"), "master");
    assert_non_null(strstr(server_log(server), "timeout is as CONFIG REWRITE saved it"));
    expect(client, "MULTI", "+OK");
    assert_reply(ask(client, "SLAVEOF 127.0.0.1 %d", primary), "+QUEUED");
    expect(client, "CONFIG REWRITE", "+QUEUED");
    expect(client, "EXEC", "[+OK, +OK]");
    server_stop(server);
    assert_int_equal(info_number(client_connect(start("", "")), "master_port"), primary);
}

TEST(a_rewrite_saves_the_role_in_a_file_that_no_longer_loads)
{
    save("plrud.conf", "replicaof 127.0.0.1 %d\n", server_spare_port());

    struct client *client = client_connect(start("", ""));

    run_shell("echo 'of-the-next-version yes' >>$FOLDER/plrud.conf");
    expect(client, "REPLICAOF NO ONE", "+OK");
    assert_error(ask(client, "CONFIG REWRITE"), "only the role is saved: plrud.conf:2: unknown");
    assert_file("plrud.conf", "replicaof no one\nof-the-next-version yes\n");
}

TEST(a_rewrite_with_no_change_leaves_debians_file_alone)
{
    run_shell("(cat $REDIS_CONF; echo dir .) >%s", path_of("plrud.conf"));
    run_shell("cp $FOLDER/plrud.conf $FOLDER/before.conf");
    expect(client_connect(start("", "")), "CONFIG REWRITE", "+OK");
    assert_int_equal(run_shell("cmp $FOLDER/plrud.conf $FOLDER/before.conf").status, 0);
}

TEST(a_rewrite_and_a_reload_keep_each_others_changes)
{
    save("plrud.conf", "timeout 100\nmaxclients 50\n");

    struct server *server = start("", "");
    struct client *client = client_connect(server);

    save("plrud.conf", "timeout 100\nmaxclients 60\n");
    expect(client, "CONFIG SET timeout 200", "+OK");
    expect(client, "CONFIG REWRITE", "+OK");
    assert_file("plrud.conf", "timeout 200\nmaxclients 60\n");
    save("plrud.conf", "timeout 100\nmaxclients 60\n");
    reload(server, "reloaded");
    assert_setting(client, "timeout", "100");
    assert_setting(client, "maxclients", "60");
}

TEST(a_rewrite_names_what_it_cannot_save)
{
    save("plrud.conf", "%s", "");

    struct client *client =
        client_connect(start("PLRUD_TIMEOUT=100", "--user default on nopass allcommands"));

    expect(client, "CONFIG SET timeout 200", "+OK");
    assert_error(ask(client, "CONFIG REWRITE"), "all is saved but timeout");
    expect(client, "CONFIG SET timeout 100 maxclients 50", "+OK");
    expect(client, "ACL SETUSER default -keys", "+OK");
    assert_error(ask(client, "CONFIG REWRITE"), "all is saved but the users");
    assert_file("plrud.conf", "# Generated by CONFIG REWRITE\ntimeout 200\nmaxclients 50\n");

    /* A draft's name would be too long, which stops even root. */
    run_shell("cd $FOLDER && mv plrud.conf %0255d && ln -s %0255d plrud.conf", 0, 0);
    expect(client, "CONFIG SET maxclients 60", "+OK");
    expect(client, "CONFIG REWRITE", "-ERR Rewriting config file: File name too long");
    run_shell("rm $FOLDER/plrud.conf");

    client = client_connect(server_start("%s", ""));
    expect(client, "MULTI", "+OK");
    expect(client, "CONFIG REWRITE", "+QUEUED");
    expect(client, "EXEC", "[-ERR The server is running without a config file]");
}

TEST(the_log_keeps_to_its_level)
{
    save("plrud.conf", "maxmemory 32mb\nloglevel warning\n");

    struct server *server = start("", "");

    assert_null(strstr(server_log(server), "notice"));
    expect(client_connect(server), "CONFIG SET loglevel notice", "+OK");
    reload(server, "Z notice: reloaded");
}

TEST(the_journal_gets_priorities_and_no_times)
{
    struct outcome outcome = check("JOURNAL_STREAM=$(stat -L -c %d:%i /dev/stderr)", "--port x");

    assert_memory_equal(outcome.output, "<3>--port", 9);
    assert_contains(check("JOURNAL_STREAM=1:1", "--port x").output, "Z error: --port");
}
