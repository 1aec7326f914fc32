import os

import redis

client = redis.Redis.from_url(os.environ["URL"], db=2, client_name="shop")

assert client.set("binary", bytes(range(256)), ex=100)
assert client.get("binary") == bytes(range(256))
assert 0 < client.ttl("binary") <= 100
assert client.set("binary", "other", nx=True) is None

for atomic in True, False:
    pipeline = client.pipeline(transaction=atomic)
    assert pipeline.set("n", 1).incrby("n", 4).mget("n", "absent").execute() == [
        True, 5, [b"5", None]]

# Another connection writes the watched key during the first attempt only.
seen = []


def double(pipeline):
    seen.append(int(pipeline.get("n")))
    if len(seen) == 1:
        client.incr("n")
    pipeline.multi()
    pipeline.set("n", seen[-1] * 2)


client.transaction(double, "n")
assert (seen, client.get("n")) == ([5, 6], b"12")

with client.lock("job", timeout=100) as lock:
    assert not client.lock("job").acquire(blocking=False)
    assert lock.extend(100) and client.ttl("job") > 100
    assert lock.reacquire() and client.ttl("job") <= 100
assert not lock.locked()

assert sorted(client.scan_iter()) == [b"binary", b"n"]
assert client.info("keyspace")["db2"]["keys"] == 2

assert client.client_info()["oll"] == 0

print("redis-py", redis.__version__)
