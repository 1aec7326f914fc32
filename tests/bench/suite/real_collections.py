"""The density of a cache that is all large hashes, or all large lists, of real records."""

import itertools

from . import corpus
from .client import KEY, Client, connected
from .run import MIB, BenchError, Settings, progress
from .servers import Kind, is_ours, product_of, running
from .table import Table

ELEMENTS = 1000
ELEMENTS_PER_REQUEST = 50
TIMES_THE_LIMIT = 6


def _send(client: Client, *words: bytes) -> bytes:
    """Returns the first line of the reply."""
    bulks = (b"$%d\r\n%b\r\n" % (len(word), word) for word in words)
    client.connection.sendall(b"*%d\r\n%b" % (len(words), b"".join(bulks)))
    return client.replies.readline()


def _elements(client: Client, key: int, are_hashes: bool) -> list[tuple[bytes, ...]]:
    numbers = range(key * ELEMENTS, (key + 1) * ELEMENTS)
    return [(b"%d" % n, client.value(n)) if are_hashes else (client.value(n),) for n in numbers]


def _write(client: Client, key: int, are_hashes: bool) -> None:
    elements = _elements(client, key, are_hashes)
    for at in range(0, ELEMENTS, ELEMENTS_PER_REQUEST):
        words = itertools.chain.from_iterable(elements[at:at + ELEMENTS_PER_REQUEST])
        reply = _send(client, b"HSET" if are_hashes else b"RPUSH", KEY % key, *words)
        if not reply.startswith(b":") and is_ours(client.server.name):
            raise BenchError(f"{client.server.name} answered {reply!r}")


def _held_bytes(client: Client, key: int, are_hashes: bool) -> int:
    """A key that was evicted while it was being written has only some of its elements."""
    request = (b"HGETALL", KEY % key) if are_hashes else (b"LRANGE", KEY % key, b"0", b"-1")
    count = int(_send(client, *request)[1:])
    words = [client.replies.read(int(client.replies.readline()[1:]) + 2)[:-2] for _ in range(count)]
    found = zip(words[::2], words[1::2]) if are_hashes else zip(words)
    if not set(found) <= set(_elements(client, key, are_hashes)):
        raise BenchError(f"{client.server.name} has a wrong element in key {key}")
    return sum(map(len, words))


def add_rows(settings: Settings, names: list[str], limit: int, table: Table) -> None:
    records = corpus.values(settings, "records")
    keys = range(TIMES_THE_LIMIT * limit // (ELEMENTS * corpus.mean_bytes(records)))
    for label, name in itertools.product(("hashes", "lists"), names):
        row = f"{label} of {ELEMENTS:,} records"
        if product_of(name).kind is not Kind.REDIS:
            continue
        progress(f"  {name}: {row}")
        with running(settings, name, limit // MIB) as server:
            with connected(server, records) as client:
                for key in keys:
                    _write(client, key, label == "hashes")
                held = sum(_held_bytes(client, key, label == "hashes") for key in keys)
            if is_ours(name) and server.peak_resident() > limit:
                raise BenchError(f"{name} passed its limit: {server.peak_resident():,} bytes")
            table.add(row, name, held / server.peak_resident())
