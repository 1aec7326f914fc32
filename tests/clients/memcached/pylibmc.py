import os

import pylibmc

# Only the binary protocol has SASL.
password = os.environ["PASSWORD"]
protocols = ["binary"] if password else ["text", "binary"]
login = {"username": "app", "password": password} if password else {}

for protocol in protocols:
    client = pylibmc.Client([f"127.0.0.1:{os.environ['PORT']}"], binary=protocol == "binary",
                            behaviors={"cas": True}, **login)

    assert client.set("user", {"name": "Ada"}, time=100)
    assert client.get("user") == {"name": "Ada"}
    assert client.set_multi({"a": "one", "n": 1}) == []
    assert client.get_multi(["a", "absent", "n"]) == {"a": "one", "n": 1}

    assert not client.add("a", "other")
    assert client.append("a", "!")
    value, token = client.gets("a")
    assert value == "one!"
    assert [client.cas("a", "two", token), client.cas("a", "three", token)] == [True, False]

    assert [client.incr("n", 9), client.decr("n", 20)] == [10, 0]
    assert client.touch("n", 100) and not client.touch("absent", 100)
    assert client.delete("a") and not client.delete("a")
    [(_, stats)] = client.get_stats()
    assert int(stats["get_hits"]) > 0

    assert client.flush_all()
    assert client.get("user") is None

print("pylibmc", pylibmc.__version__, f"({' and '.join(protocols)})")
