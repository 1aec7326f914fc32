"""How often a request takes a mutex that other threads take too. Unlike a speed, this count says
on two cores what would limit many."""

import itertools
import json
import random
import struct
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

from . import admin, corpus
from .client import KEY, Client, connected
from .run import MIB, BenchError, Settings, progress
from .servers import FOUR_THREADS, running
from .table import Table

LIMIT_MIB = 512
CONNECTIONS = 4  # one for each worker
KEYS = 64_000
SMALL = b"v" * 32
LARGE_BYTES = 100_000
LIMITER = (
    b"local count = redis.call('INCR', KEYS[1]) "
    b"if count == 1 then redis.call('EXPIRE', KEYS[1], 60) end return count"
)
EDITOR = (
    b"local rows = cjson.decode(ARGV[1]) rows[1].id = 0 "
    b"return redis.call('SET', KEYS[1], cjson.encode(rows))"
)
DOCUMENT = json.dumps([{"id": n, "name": f"row {n}"} for n in range(40)]).encode()

# The commands of the request with this number.
Request = Callable[[int], list[list[bytes]]]


def _encode(words: list[bytes]) -> bytes:
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%b\r\n" % (len(w), w) for w in words)


def _skip_reply(client: Client) -> None:
    line = client.replies.readline()
    if line.startswith(b"*"):
        for _ in range(int(line[1:])):
            _skip_reply(client)
    elif line.startswith(b"$"):
        size = int(line[1:])
        client.replies.read(size + 2 if size >= 0 else 0)
    elif not line.startswith((b"+", b":")):
        raise BenchError(f"{client.server.name} answered {line!r}")


class LockRun:
    """One server's columns of the table."""

    def __init__(self, name: str, clients: list[Client], counts: Path, table: Table) -> None:
        self.name = name
        self.clients = itertools.cycle(clients)
        self.counts = counts
        self.table = table

    def slots(self) -> Iterator[tuple[int, int]]:
        """A mutex and its count, for each thread that has taken it; see mutexes.c."""
        slots = struct.iter_unpack("QQ", self.counts.read_bytes())
        return ((mutex, count) for mutex, count in slots if mutex)

    def taken(self) -> Counter[int]:
        totals: Counter[int] = Counter()
        for mutex, count in self.slots():
            totals[mutex] += count
        return totals

    def send(self, numbers: range, pipeline: int, request: Request) -> None:
        for first, client in zip(numbers[::pipeline], self.clients):
            commands = [words for n in range(first, first + pipeline) for words in request(n)]
            client.connection.sendall(b"".join(map(_encode, commands)))
            for _ in commands:
                _skip_reply(client)

    def row(self, label: str, count: int, pipeline: int, request: Request) -> None:
        """The first half of the requests warms the workers' caches, and is not counted."""
        progress(f"  {label}")
        self.send(range(count), pipeline, request)
        before = self.taken()
        self.send(range(count, 2 * count), pipeline, request)
        threads = Counter(mutex for mutex, _ in self.slots())
        shared = [times for mutex, times in (self.taken() - before).items() if threads[mutex] > 1]
        self.table.add(label, f"{self.name}, all", sum(shared) / count)
        self.table.add(label, f"{self.name}, the busiest", max(shared, default=0) / count)

    def with_room(self) -> None:
        generator = random.Random(1)
        large = generator.randbytes(LARGE_BYTES)

        def key(number: int) -> bytes:
            return b"%d" % (number % KEYS)

        def mget(number: int) -> list[list[bytes]]:
            return [[b"MGET", *map(key, generator.sample(range(KEYS), 100))]]

        def multi(number: int) -> list[list[bytes]]:
            return [[b"MULTI"], *([b"SET", key(number + i), SMALL] for i in range(3)), [b"EXEC"]]

        def script(source: bytes, prefix: bytes, *arguments: bytes) -> Request:
            return lambda n: [[b"EVAL", source, b"1", prefix + key(n), *arguments]]

        self.row("SET, pipeline 32", KEYS, 32, lambda n: [[b"SET", key(n), SMALL]])
        self.row("GET, pipeline 32", KEYS, 32, lambda n: [[b"GET", key(n)]])
        self.row("GET of one key", 8000, 1, lambda n: [[b"GET", key(0)]])
        self.row("MGET of 100 keys", 1000, 1, mget)
        self.row("MULTI of three SETs", 4000, 1, multi)
        self.row("a limiter's script, pipeline 16", 16_000, 16, script(LIMITER, b"rate:"))
        self.row("a script with cjson, pipeline 16", 4000, 16, script(EDITOR, b"rows:", DOCUMENT))
        self.send(range(1000), 1, lambda n: [[b"SET", b"large:%d" % n, large]])
        self.row("GET of 100 KB", 1000, 1, lambda n: [[b"GET", b"large:%d" % (n % 1000)]])

    def when_full(self) -> None:
        progress("  filling with records")
        client = next(self.clients)
        keys = range(0)
        while not admin.info(client.server, "evicted_keys"):
            keys = client.keys_filling(LIMIT_MIB * MIB // 4, first=keys.stop)
            client.write(keys)

        def write(number: int) -> list[list[bytes]]:
            return [[b"SET", KEY % (keys.stop + number), client.value(number)]]

        def read(number: int) -> list[list[bytes]]:
            return [[b"GET", KEY % (keys.stop + number)]]

        self.row("SET that compresses and evicts, pipeline 8", KEYS, 8, write)
        self.row("GET of a compressed value, pipeline 8", KEYS, 8, read)


def locks(settings: Settings, names: list[str]) -> Table:
    table = Table()
    records = corpus.values(settings, "records")
    library = str(settings.bench_dir.resolve() / "mutexes.so")
    for name in names:
        with ExitStack() as stack:
            counts = stack.enter_context(tempfile.NamedTemporaryFile()).name
            variables = {"LD_PRELOAD": library, "BENCH_MUTEXES": counts}
            server = stack.enter_context(
                running(
                    settings, f"{name}+{FOUR_THREADS}", LIMIT_MIB, one_core=False, env=variables
                )
            )
            clients = [stack.enter_context(connected(server, records)) for _ in range(CONNECTIONS)]
            run = LockRun(name, clients, Path(counts), table)
            run.with_room()
            run.when_full()
    return table
