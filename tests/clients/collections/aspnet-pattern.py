"""The commands of ASP.NET's distributed cache, sent by redis-py, since Debian has no .NET."""

import os
import random

import redis

client = redis.Redis.from_url(os.environ["URL"])
FIELDS = "absexp", "sldexp", "data"
NEVER, SLIDING_TICKS = b"-1", b"12000000000"


def write(data):
    pipeline = client.pipeline(transaction=False)
    pipeline.execute_command(
        "HMSET", "session", "absexp", NEVER, "sldexp", SLIDING_TICKS, "data", data)
    return pipeline.expire("session", 100).execute()


# An entry grows, then shrinks.
for size in 10, 100 * 1024, 10:
    data = random.Random(size).randbytes(size)
    assert write(data) == [True, True]
    assert client.hmget("session", FIELDS) == [NEVER, SLIDING_TICKS, data]
    assert 0 < client.ttl("session") <= 100

# A refresh reads the deadlines alone, and slides the expiry.
assert client.hmget("session", FIELDS[:2]) == [NEVER, SLIDING_TICKS]
assert client.expire("session", 1200) and client.ttl("session") > 100

assert client.unlink("session") == 1
assert client.hmget("session", FIELDS) == [None, None, None]

print("its commands, through redis-py", redis.__version__)
