import os
import ssl

import pymemcache
from pymemcache.serde import pickle_serde

# Writes ask for no reply by default, so a stray one would put every later read out of step.
client = pymemcache.Client(("127.0.0.1", int(os.environ["PORT"])), serde=pickle_serde,
                           tls_context=ssl.create_default_context() if os.environ["TLS"] else None)

client.set("user", {"name": "Ada"}, expire=100)
client.set_many({"a": b"\0\r\n", "n": 1})
assert client.get("user") == {"name": "Ada"}
assert client.get_many(["a", "n", "absent"]) == {"a": b"\0\r\n", "n": 1}

assert not client.add("a", b"other", noreply=False)
assert not client.replace("absent", b"other", noreply=False)
client.append("a", b">")
client.prepend("a", b"<")
value, token = client.gets("a")
assert value == b"<\0\r\n>"
assert [client.cas(key, b"new", token) for key in ("a", "a", "absent")] == [True, False, None]

assert [client.incr("n", 9), client.decr("n", 20), client.incr("absent", 1)] == [10, 0, None]
assert client.stats()[b"curr_items"] == 3
assert client.touch("n", -1, noreply=False) and client.get("n") is None
assert client.delete("a", noreply=False) and client.get("a") is None

client.flush_all()
assert client.get("user") is None

print("pymemcache", pymemcache.__version__)
