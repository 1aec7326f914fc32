#include "tests/integration/proxy/traffic.h"

#include <stdlib.h>
#include <string.h>

#define KEY "key:%d"
#define VALUE "key:%d version "

enum { MAX_TEXT = 128 };

static void encode(enum protocol protocol, struct request request, FILE *out)
{
    char key[MAX_TEXT], value[MAX_TEXT];
    int key_size = snprintf(key, sizeof(key), KEY, request.key);
    int size = snprintf(value, sizeof(value), VALUE "%d", request.key, request.version);

    if (protocol == RESP && request.version)
        fprintf(out, "*3\r\n$3\r\nSET\r\n$%d\r\n%s\r\n$%d\r\n%s\r\n", key_size, key, size, value);
    else if (protocol == RESP)
        fprintf(out, "*2\r\n$3\r\nGET\r\n$%d\r\n%s\r\n", key_size, key);
    else if (request.version)
        fprintf(out, "set %s 0 0 %d\r\n%s\r\n", key, size, value);
    else
        fprintf(out, "get %s\r\n", key);
}

static void send_requests(struct traffic *traffic, const struct request *requests, size_t count)
{
    char *bytes;
    size_t size;
    FILE *out = open_memstream(&bytes, &size);

    for (size_t i = 0; i < count; i++)
        encode(traffic->protocol, requests[i], out);
    fclose(out);
    wire_send(traffic->wire, bytes, size);
    free(bytes);
}

static void read_line(struct traffic *traffic, char line[MAX_TEXT])
{
    if (!fgets(line, MAX_TEXT, traffic->wire->input))
        fail_test("the proxy hung up, or is silent");
    line[strcspn(line, "\r")] = '\0';
}

/* False if it is the proxy's report of a failed node. */
static bool read_first_line(struct traffic *traffic, char line[MAX_TEXT])
{
    const char *failure = traffic->protocol == RESP ? "-ERR " : "SERVER_ERROR ";

    read_line(traffic, line);
    bool failed = strncmp(line, failure, strlen(failure)) == 0;
    traffic->failures += failed;
    return !failed;
}

static int version_in(const char *value, int key)
{
    char start[MAX_TEXT], *end;
    int size = snprintf(start, sizeof(start), VALUE, key);

    if (strncmp(value, start, size) != 0)
        fail_test(KEY " has the value \"%s\"", key, value);
    int version = (int)strtol(value + size, &end, 10);
    assert_string_equal(end, "");
    return version;
}

static bool take_write_reply(struct traffic *traffic, struct request request)
{
    char line[MAX_TEXT];

    if (!read_first_line(traffic, line))
        return false;
    assert_string_equal(line, traffic->protocol == RESP ? "+OK" : "STORED");
    traffic->keys[request.key].acknowledged = request.version;
    return true;
}

static int take_read_reply(struct traffic *traffic, int key)
{
    char line[MAX_TEXT], value[MAX_TEXT], header[MAX_TEXT];
    bool resp = traffic->protocol == RESP;

    if (!read_first_line(traffic, line) || strcmp(line, resp ? "$-1" : "END") == 0)
        return 0;
    read_line(traffic, value);
    if (resp)
        snprintf(header, sizeof(header), "$%zu", strlen(value));
    else
        snprintf(header, sizeof(header), "VALUE " KEY " 0 %zu", key, strlen(value));
    assert_string_equal(line, header);
    if (!resp) {
        read_line(traffic, line);
        assert_string_equal(line, "END");
    }
    return version_in(value, key);
}

bool traffic_write(struct traffic *traffic, int key)
{
    struct request request = {key, ++traffic->keys[key].sent};

    send_requests(traffic, &request, 1);
    return take_write_reply(traffic, request);
}

int traffic_read(struct traffic *traffic, int key)
{
    send_requests(traffic, &(struct request){.key = key}, 1);
    return take_read_reply(traffic, key);
}

void traffic_send(struct traffic *traffic)
{
    for (size_t i = 0; i < BATCH; i++) {
        int key = (int)random_below(&traffic->random, KEYS);
        bool writes = random_one_in(&traffic->random, 3);

        traffic->batch[i] = (struct request){key, writes ? ++traffic->keys[key].sent : 0};
    }
    send_requests(traffic, traffic->batch, BATCH);
}

static void check_reply(struct traffic *traffic, struct request request)
{
    const struct key *key = &traffic->keys[request.key];
    bool is_unreliable = key->node == traffic->unreliable_node;

    if (request.version) {
        assert_true(take_write_reply(traffic, request) || is_unreliable);
        return;
    }
    int version = take_read_reply(traffic, request.key);
    if (!is_unreliable)
        assert_int_equal(version, key->acknowledged);
    else if (version)
        assert_in_range(version, key->acknowledged, key->sent);
}

void traffic_check(struct traffic *traffic)
{
    for (size_t i = 0; i < BATCH; i++)
        check_reply(traffic, traffic->batch[i]);
}

int version_on(struct client *node, int key)
{
    const redisReply *reply = ask(node, "GET " KEY, key);

    return reply->type == REDIS_REPLY_NIL ? 0 : version_in(reply->str, key);
}

static void find_keys(struct traffic *traffic, const struct deployment *deployment)
{
    int total = 0;

    for (int node = 0; node < NODES; node++) {
        struct client *client = client_connect(&deployment->nodes[node]);
        int held = 0;

        for (int key = 0; key < KEYS; key++)
            enqueue(client, "EXISTS " KEY, key);
        for (int key = 0; key < KEYS; key++) {
            if (next_reply(client)->integer) {
                traffic->keys[key].node = node;
                held++;
            }
        }
        assert_in_range(held, KEYS / NODES * 3 / 4, KEYS / NODES * 5 / 4);
        total += held;
    }
    assert_int_equal(total, KEYS);
}

void traffic_start(struct traffic *traffic, const struct deployment *deployment,
                   enum protocol protocol)
{
    struct request writes[KEYS];

    *traffic = (struct traffic){
        .protocol = protocol,
        .wire = deployment_connect(deployment, protocol),
        .random = random_seeded(),
        .unreliable_node = NO_NODE,
    };
    for (int key = 0; key < KEYS; key++)
        writes[key] = (struct request){key, ++traffic->keys[key].sent};
    send_requests(traffic, writes, KEYS);
    for (int key = 0; key < KEYS; key++)
        check_reply(traffic, writes[key]);
    find_keys(traffic, deployment);
}
