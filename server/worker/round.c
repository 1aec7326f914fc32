#include "server/worker/round.h"

#include "server/net/waits.h"
#include "server/system/memory.h"

void round_init(struct round *round, struct connection_set *connections,
                struct transport *transport)
{
    struct call *call = connections->call;

    round->connections = connections;
    round->reader.call = round->writer.call = round->batch.call = call;
    round->reader.transport = round->writer.transport = transport;
    round->batch.writer = &round->writer;
}

bool round_size_buffers(struct round *round, size_t size)
{
    if (size == round->reader.size)
        return true;

    char *both = memory_realloc(round->reader.data, 2 * size);

    if (!both)
        return false;
    round->reader.data = both;
    round->writer.data = both + size;
    round->reader.size = round->writer.size = size;
    return true;
}

void round_free_buffers(struct round *round)
{
    memory_free(round->reader.data);
}

static void end_turn(struct round *round, struct turn *turn)
{
    reader_end_turn(&round->reader, turn);
    connection_set_end_turn(round->connections, turn);
    *turn = (struct turn){0};
}

/* Turns that ran no request end first, so that their connections get ahead of the others in the
 * ready queue. */
static void end_turns(struct round *round)
{
    for (int has_run = 0; has_run <= 1; has_run++) {
        for (struct turn *turn = round->turns; turn < round->end; turn++) {
            if (turn->conn && (turn->consumed > 0) == has_run)
                end_turn(round, turn);
        }
    }
}

static void begin_turns(struct round *round, size_t max_turns)
{
    struct turn *turn = round->turns;

    for (; turn < round->turns + max_turns && reader_has_room(&round->reader); turn++) {
        connection_begin_turn(connection_set_next_ready(round->connections), turn,
                              round->batch.call->now);
        if (turn->may_send)
            writer_resume(&round->writer, turn->conn);
        if (turn->may_read)
            reader_add_turn(&round->reader, turn);
    }
    round->end = turn;
}

size_t round_serve(struct round *round, size_t max_turns)
{
    begin_turns(round, MIN(max_turns, MAX_TRANSFERS));
    reader_receive(&round->reader);
    writer_send(&round->writer);

    call_sync_config(round->batch.call);
    batch_begin_round(&round->batch);
    for (round->parsing = round->turns; round->parsing < round->end; round->parsing++) {
        if (round->parsing->may_run && !round->parsing->conn->has_failed)
            batch_add_turn(&round->batch, round->parsing);
    }
    batch_finish(&round->batch);
    for (struct turn *turn = round->turns; turn < round->end; turn++) {
        if (!turn->has_written && turn->conn && connection_may_push(turn->conn))
            batch_push(&round->batch, turn);
    }
    waits_end_round(round->connections, round->turns, round->end);
    writer_send(&round->writer);
    end_turns(round);
    batch_compress(&round->batch);
    return (size_t)(round->end - round->turns);
}

void round_end_other_turns(struct round *round)
{
    size_t used = round->writer.used; /* the running turn's replies follow these bytes */

    batch_drop_later_turns(&round->batch);
    writer_send(&round->writer);
    round->writer.used = used;
    for (struct turn *turn = round->turns; turn < round->end; turn++) {
        if (!turn->conn || turn == round->batch.running || turn == round->parsing)
            continue;
        turn->has_more |= turn > round->parsing && turn->may_run;
        end_turn(round, turn);
    }
}

void round_hold_back(struct round *round)
{
    for (struct turn *turn = round->turns; turn < round->end; turn++) {
        if (turn->conn)
            connection_set_hold_back(turn->conn);
    }
}
