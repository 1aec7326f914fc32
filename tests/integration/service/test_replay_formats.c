/* The forms of trace that plrud-replay reads. */
#include <stdio.h>
#include <string.h>

#include "tests/integration/support/harness.h"

/* The requests a, b, a, where b is too large for the store. The result is right only if both the
 * keys and the sizes were found. */
#define A_B_A "lru,2097152,,3,1,0.333333,1,1\n"

struct example {
    const char *text; /* a format for printf(1) */
    const char *flags, *expected;
};

static struct outcome replay(const char *source, const char *flags)
{
    return run_shell("%s | %s-replay --memory 2mb --policy lru --csv %s -", source, server_binary(),
                     flags);
}

static void assert_outcome(struct outcome outcome, const char *source, int status, const char *part)
{
    if (outcome.status != status || !strstr(outcome.output, part))
        fail_test("%s\nexpected status %d and '%s', but got %d and:\n%s", source, status, part,
                  outcome.status, outcome.output);
}

static void assert_examples(const struct example *examples, size_t count, int status)
{
    for (const struct example *example = examples; example < examples + count; example++) {
        char source[1024];

        snprintf(source, sizeof source, "printf '%s'", example->text);
        assert_outcome(replay(source, example->flags), source, status, example->expected);
    }
}

TEST(tables_are_read_as_spreadsheets_save_them)
{
    static const struct example examples[] = {
        {"key;size\na;1\nb;9000000\na;1\n", "", A_B_A},
        {"a;1\nb;9000000\na;1\n", "", A_B_A},
        {"a;1,0\nb;9 000 000,0\na;1,0\n", "", A_B_A},
        {"sep=|\na|1\nb|9000000\na|1\n", "", A_B_A},
        {"key\tsize\ra x\t1\ra y\t9e+06\ra x\t1\r", "", A_B_A},
        {"Keys by size,\n,\nKey,Size (bytes)\na,1.0\n,\nb,\"9,000,000\"\n \na,1,\n", "", A_B_A},
        {"# Exported: 2024-03-01\n# From: web 1\na,1\nb,9000000\na,1\n", "", A_B_A},
        {"key,size\na,1\nb,9000000\na,1\nTotal,9000002\n", "", A_B_A},
        {"key,size\na,1\nb,9000000\n\\357\\273\\277key,size\na,1\n", "", A_B_A},
        {"key,size\n\"a\nx\",1\n\"a\ny\",9000000\n\"a\nx\",1\n", "", A_B_A},
        {"a\"x\",1\nb\",9000000\n\"a\"\"x\"\"\",1\n", "", A_B_A},
        {"\"a x\"  1\nb , 9000000\n \"a x\"\t1 \n", "", A_B_A},
    };

    assert_examples(examples, COUNT_OF(examples), 0);
}

TEST(markdown_fences_are_not_requests)
{
    static const struct example examples[] = {
        {"```\na\nb\na\n```\n", "", ",3,1,0.333333,2,0\n"},
        {"```text\nkey\na\nb\na\n```\n", "", ",3,1,0.333333,2,0\n"},
        {"Here is my trace:\n\n```csv\nkey,size\na,1\nb,9000000\na,1\n```", "", A_B_A},
        {"```csv\na;1\nb;9000000\na;1\n```\n", "", A_B_A},
        {"```\n0,a,1,1,7,get,0\n0,b,1,9000000,7,get,0\n0,a,1,1,7,get,0\n```\n", "", A_B_A},
        {"```console\nOK\n1.000000 [0 lua] \"GET\" \"a\"\n```\n", "", ",1,0,0.000000,1,0\n"},
        {"```a```\n```b:1\n```a```\n", "", ",3,1,0.333333,2,0\n"},
        {"a\n```\n", "", "skipped the Markdown fence in line 2"},
    };

    assert_examples(examples, COUNT_OF(examples), 0);
}

TEST(columns_are_found_by_their_headers)
{
    static const struct example examples[] = {
        {"size,key\n1,a\n9000000,b\n1,a\n", "", A_B_A},
        {"id,key_size,value_size,cache key,note\n1,1,1,a,x\n2,1,9000000,b,\n3,1,1,a,y\n", "",
         A_B_A},
        {"time,key,size\n1 May,a,\n2 May,b,9000000\n3 May,a,\n", "", A_B_A},
        {"key,note\na,x\nb,y\na,z\n", "", ",3,1,0.333333,2,0\n"},
        {"op,key,size\nset,a,1\nGET,a,1\ndelete,a,\nget,a,\n", "", ",2,1,0.500000,0,0\n"},
        /* Its rows alone would pass for Twitter's. */
        {"ts,key,size,hits,db,op,ttl\n0,a,1,1,0,get,0\n0,b,9000000,1,0,get,0\n0,a,1,1,0,get,0\n",
         "", A_B_A},
    };

    assert_examples(examples, COUNT_OF(examples), 0);
}

TEST(options_settle_what_the_file_does_not)
{
    static const struct example examples[] = {
        {"n,wer,wie viel\n1,a,1\n2,b,9000000\n3,a,1\n", "--key-column wer --size-column 'wie viel'",
         A_B_A},
        {"1,7,a\n9000000,8,b\n1,9,a\n", "--key-column 3 --size-column 1", A_B_A},
        {"a;1,1\na;2,9000000\na;1,1\n", "--separator comma", A_B_A},
    };

    assert_examples(examples, COUNT_OF(examples), 0);
}

TEST(a_guess_is_reported)
{
    static const struct example examples[] = {
        {"a;1\n", "", "semicolons are taken as separators"},
        {"sep=,\nMy trace\nkey,size\na,1\n", "", "skipped the text up to line 2, 'My trace'"},
        {"key,weight\na,1\n", "", "column 'weight' is taken as the size"},
        {"time,key\n1,a\n", "", "no column is named size"},
    };

    assert_examples(examples, COUNT_OF(examples), 0);
}

TEST(what_could_be_misread_is_refused)
{
    static const struct example examples[] = {
        {"a;300\nb;1.500\nc;2.500\n", "",
         "line 2: the size is not a whole number of bytes: '1.500'"},
        {"key;size\na;1,500\n", "", "line 2: the size is not a whole number"},
        {"a,1.5e+00\n", "", "line 1: the size is not a whole number"},
        {"1,a\n2,b\n", "", "line 1: the size is not a whole number of bytes: 'a'; put a key"},
        {"key,size (KB)\na,1\n", "", "must be converted to bytes"},
        {"time,op,size\n1,get,1\n", "", "choose one with --key-column"},
        {"key,size\na,1\n", "--key-column url", "no header has a column 'url'"},
        {"time,key,size\n1,a,b,1\n", "", "line 2: 4 fields, but the header has 3"},
        {"op,key\n\\033[2J,a\n", "", "line 2: unknown operation '\\x1b[2J'"},
        {"op,key\nset,a\n", "", "holds no reads"},
        {"0,a,1,1,1,get,0\n0,a,1,1\n", "", "line 2: a line of Twitter's format has 7 fields"},
        {"0,,1,1,1,get,0\n", "", "line 1: the key is empty"},
        {"1.000000 [0 lua] \"GET\" \"a\"\n2.000000 [0 lua] \"GET\" \"a", "",
         "line 2: a quote is not"},
        {"1.000000 [0 lua] \"GET\" \"a\"\na,1\n", "", "line 2: not a line of MONITOR's output"},
        {"\\377\\376a\\000\n\\000\\000\\334", "", "line 2: not valid UTF-16LE"},
        {"a\\000\n\\000", "", "line 1: a NUL byte: the file is not text, or is UTF-16"},
        {"a,1\n\"b\"c,1\n\"d\",1\n", "", "line 2: text follows a closing quote"},
    };

    assert_examples(examples, COUNT_OF(examples), 1);
    assert_outcome(replay("echo a | gzip", ""), "gzip", 1, "pipe it through gzip -dc");
}

/* The trace is many times the reader's buffer, so characters and line endings straddle its end. */
TEST(every_encoding_gives_the_same_result)
{
    static const char *const encodings[] = {"UTF-8", "UTF-16LE", "UTF-16BE", "UTF-32LE",
                                            "UTF-32BE"};

    for (size_t i = 0; i < COUNT_OF(encodings); i++) {
        char source[256];

        snprintf(
            source, sizeof source,
            "(echo \ufeffkey,size; seq 9000; seq 9000) | sed '2,$s/$/\u00e9\U0001f511,1\\r/' | "
            "iconv -f UTF-8 -t %s",
            encodings[i]);
        assert_outcome(replay(source, ""), source, 0, ",18000,9000,0.500000,9000,0\n");
    }
}

TEST(twitters_operations_and_ttls_take_effect)
{
    static const struct example examples[] = {
        {"0,a,1,1,7,get,0\n0,b,1,9000000,7,gets,0\n0,a,1,1,7,get,0\n", "", A_B_A},
        {"0,a,x,3,1,7,get,0\n0,a,y,3,9000000,7,get,0\n0,a,x,3,1,7,get,0\n", "", A_B_A},
        {"timestamp,key,key size,value size,client id,operation,TTL\n"
         "0,a,1,5,7,set,10\n9,a,1,5,7,get,0\n11,a,1,5,7,get,0\n",
         "", ",2,1,0.500000,"},
        {"0,a,1,5,7,set,0\n1,a,1,0,7,delete,0\n2,a,1,0,7,get,0\n3,a,1,0,7,get,0\n", "", ",2,0,"},
        {"0,a,1,0,7,get,0\n0,a,1,5,7,replace,0\n0,a,1,0,7,get,0\n", "", ",2,0,"},
        /* The recorded cache had evicted it, but this one has not. */
        {"0,a,1,5,7,set,0\n1,a,1,0,7,get,0\n", "", ",1,1,"},
    };

    assert_examples(examples, COUNT_OF(examples), 0);
}

#define AT(seconds, db) "17000000" #seconds ".000000 [" #db " [::1]:5000] "

TEST(monitored_commands_take_effect)
{
    static const struct example examples[] = {
        {AT(10, 0) "\"setex\" \"a\" \"5\" \"v\"\n" AT(14, 0) "\"get\" \"a\"\n" /* */
         AT(15, 0) "\"get\" \"a\"\n",
         "", ",2,1,"},
        {AT(10, 0) "\"SET\" \"a\" \"v\" \"PX\" \"5000\"\n" AT(11, 0) "\"PERSIST\" \"a\"\n" /* */
         AT(20, 0) "\"GET\" \"a\"\n",
         "", ",1,1,"},
        {AT(10, 0) "\"SET\" \"a\" \"v\"\n" AT(10, 1) "\"GET\" \"a\"\n", "", ",1,0,"},
        {AT(10, 0) "\"SET\" \"\\\\x61\" \"v\"\n" AT(10, 0) "\"GET\" \"a\"\n", "", ",1,1,"},
        {AT(10, 0) "\"GET\" \"a\"\n" AT(10, 0) "\"XADD\" \"s\"\n" AT(10, 0) "\"FLUSHALL\"\n", "",
         "such as 'XADD', left out: 2"},
    };

    assert_examples(examples, COUNT_OF(examples), 0);
}

TEST(a_real_monitor_gives_the_servers_own_hits)
{
    struct server *server = server_start("--maxmemory 16mb");
    char source[1024];

    snprintf(
        source, sizeof source,
        "cli='redis-cli -p %d'; sh -c \"echo \\$\\$; exec $cli monitor\" | {\n"
        "read pid; read ok; echo $ok\n"
        "printf '%%s\\n' 'MSET a 1 \"b \\\"\\xff\" 2' 'MGET a \"b \\\"\\xff\" c' 'DEL a' 'GET a' "
        "'HSET h f v' 'HGET h f' \"EVAL \\\"return redis.call('get', KEYS[1])\\\" 1 big\" "
        "\"SET big $(printf %%020000d 1)\" 'GET big' 'ECHO end' | $cli >/dev/null\n"
        "sed '/\"end\"/q'; kill $pid; }",
        server->port);

    struct outcome outcome = replay(source, "");
    struct client *client = client_connect(server);

    assert_outcome(outcome, source, 0, ",7,4,");
    assert_contains(outcome.output, "count as smaller than they were: 1\n");
    assert_int_equal(info_number(client, "keyspace_hits"), 4);
    assert_int_equal(info_number(client, "keyspace_misses"), 3);
}
