#include "server/samples/samples.h"

#include <pthread.h>
#include <stdlib.h>

#include "store/util/bits.h"

/* Under steady traffic, a decayed count is that of the requests in this much time. A hit ratio
 * needs more samples than the rate of a hot key does. */
#define HOT_KEY_MSEC 60000.0F
#define PREFIX_READ_MSEC 600000.0

struct samples {
    struct size_scan scan; /* guarded by the shards' locks, not by the mutex */

    pthread_mutex_t mutex;
    uint64_t random;
    struct hot_keys hot;
    struct prefixes reads;
    struct latency_histogram latencies;
    size_t command_count;
    struct latency_shape commands[];
};

size_t samples_bytes(size_t commands)
{
    return sizeof(struct samples) + commands * sizeof(struct latency_shape);
}

struct samples *samples_open(size_t commands)
{
    struct samples *samples = calloc(1, samples_bytes(commands));

    if (samples) {
        pthread_mutex_init(&samples->mutex, NULL);
        samples->command_count = commands;
    }
    return samples;
}

void samples_close(struct samples *samples)
{
    free(samples);
}

static void add_read(struct samples *samples, const struct sampled_key *read, float weight)
{
    struct prefix prefix = {
        .sums = {[SUM_READS] = weight, [SUM_HITS] = read->outcome == READ_HIT ? weight : 0}};

    prefix_name_of_key(&prefix.name, (struct slice){read->key.data, read->key.len});
    prefixes_add(&samples->reads, &prefix);
}

void samples_add(struct samples *samples, const struct sampled_request *request)
{
    size_t bucket = latency_bucket(request->nsec);

    pthread_mutex_lock(&samples->mutex);
    samples->latencies.counts[bucket] += request->weight;
    samples->latencies.nsec += request->weight * (uint64_t)request->nsec;
    if (request->command < samples->command_count)
        latency_shape_add(&samples->commands[request->command], bucket, request->weight);
    for (size_t i = 0; i < request->key_count; i++) {
        const struct sampled_key *sampled = &request->keys[i];

        hot_keys_add(&samples->hot, request->db, &sampled->key, request->key_weight,
                     (uint32_t)next_random(&samples->random));
        if (sampled->outcome != NOT_READ)
            add_read(samples, sampled, request->key_weight);
    }
    pthread_mutex_unlock(&samples->mutex);
}

void samples_decay(struct samples *samples, msec_t elapsed)
{
    pthread_mutex_lock(&samples->mutex);
    hot_keys_decay(&samples->hot, HOT_KEY_MSEC / (HOT_KEY_MSEC + (float)elapsed));
    prefixes_decay(&samples->reads, PREFIX_READ_MSEC / (PREFIX_READ_MSEC + (double)elapsed));
    pthread_mutex_unlock(&samples->mutex);
}

void samples_reset(struct samples *samples)
{
    pthread_mutex_lock(&samples->mutex);
    memset(&samples->hot, 0, sizeof samples->hot);
    samples->reads.count = 0;
    samples->latencies = (struct latency_histogram){0};
    memset(samples->commands, 0, samples->command_count * sizeof *samples->commands);
    pthread_mutex_unlock(&samples->mutex);
}

struct latency_histogram samples_latencies(struct samples *samples)
{
    pthread_mutex_lock(&samples->mutex);
    struct latency_histogram latencies = samples->latencies;
    pthread_mutex_unlock(&samples->mutex);

    return latencies;
}

struct latency_shape samples_latencies_of(struct samples *samples, size_t command)
{
    pthread_mutex_lock(&samples->mutex);
    struct latency_shape shape = samples->commands[command];
    pthread_mutex_unlock(&samples->mutex);

    return shape;
}

float samples_key_requests(struct samples *samples, unsigned db, uint64_t hash)
{
    pthread_mutex_lock(&samples->mutex);
    float requests = hot_keys_requests(&samples->hot, db, hash);
    pthread_mutex_unlock(&samples->mutex);

    return requests;
}

void samples_hot_keys(struct samples *samples, struct hot_list *list)
{
    pthread_mutex_lock(&samples->mutex);
    hot_keys_list(&samples->hot, list);
    pthread_mutex_unlock(&samples->mutex);
}

void samples_prefixes(struct samples *samples, struct prefixes *prefixes)
{
    size_scan_prefixes(&samples->scan, prefixes);
    pthread_mutex_lock(&samples->mutex);
    for (size_t i = 0; i < samples->reads.count; i++)
        prefixes_add(prefixes, &samples->reads.rows[i]);
    pthread_mutex_unlock(&samples->mutex);
    prefixes_sort(prefixes);
}

struct size_scan *samples_size_scan(struct samples *samples)
{
    return &samples->scan;
}
