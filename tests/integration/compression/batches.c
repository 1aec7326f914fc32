#include "tests/integration/compression/batches.h"

#include "tests/integration/support/records.h"

char *batch_value(struct batch batch, int key)
{
    static char value[MAX_FILLER];

    record_write(value, batch.size, batch.topic, (unsigned)key);
    return value;
}

static int step_at(struct batch batch, int done)
{
    int step = 1 + (int)(128 * (size_t)KIB / batch.size);

    return step < batch.count - done ? step : batch.count - done;
}

int batch_write(struct client *client, struct batch batch)
{
    int written = 0;

    for (int done = 0, step; written == done && done < batch.count; done += step) {
        step = step_at(batch, done);
        for (int key = batch.first + done; key < batch.first + done + step; key++)
            enqueue(client,
                    batch.are_hashes ? "HSET " BATCH_KEY " ttl 1200 data %b"
                                     : "SET " BATCH_KEY " %b",
                    batch.topic, key, batch_value(batch, key), batch.size);
        for (int i = 0; i < step; i++) {
            const redisReply *reply = next_reply(client);

            if (reply->type == REDIS_REPLY_ERROR)
                assert_error(reply, "OOM");
            else
                written += written == done + i;
        }
    }
    return written;
}

int batch_read(struct client *client, struct batch batch)
{
    int found = 0;

    for (int done = 0, step; done < batch.count; done += step) {
        step = step_at(batch, done);
        for (int key = batch.first + done; key < batch.first + done + step; key++)
            enqueue(client, batch.are_hashes ? "HGET " BATCH_KEY " data" : "GET " BATCH_KEY,
                    batch.topic, key);
        for (int key = batch.first + done; key < batch.first + done + step; key++) {
            const redisReply *reply = next_reply(client);

            if (reply->type == REDIS_REPLY_NIL)
                continue;
            assert_bulk(reply, batch_value(batch, key), batch.size);
            found++;
        }
    }
    return found;
}

bool is_compressed(struct client *client, struct batch batch, int key)
{
    return ask_integer(client, "MEMORY USAGE " BATCH_KEY, batch.topic, key) < (long long)batch.size;
}
