"""How many new sessions a full cache evicts while it still holds older ones."""

import itertools
import random
import socket
from collections.abc import Iterable, Iterator

from . import admin
from .run import MIB, BenchError, Settings, progress
from .servers import LOOPBACK, Server, running
from .table import Table

POLICIES = (
    "plrum auto bplru clock planar lru lirs clock-pro s3-clock "
    "volatile-lru volatile-lfu volatile-ttl volatile-random allkeys-random"
).split()
LIMIT_MIB = 32
VALUE_BYTES = 500
TTL_SECONDS = 86_400
FILLS = 2  # so that each policy is past the state that it starts in
NEW_SESSIONS = 2000
SHARES = {"1/4": 4, "1/2": 2}  # of the cache, rewritten after the new sessions
# How many times sessions are read just after they are written. The counts are taken in turn.
READS = {"unread": (0,), "all read": (3,), "mixed": (0, 3)}
PIPELINE = 100

Command = tuple[bytes, ...]


def _encode(command: Command) -> bytes:
    return b"*%d\r\n" % len(command) + b"".join(b"$%d\r\n%b\r\n" % (len(w), w) for w in command)


def _run(server: Server, commands: Iterable[Command]) -> int:
    """Pipelines the commands, and returns the sum of the replies that are numbers."""
    total = 0
    encoded = map(_encode, commands)
    with socket.create_connection((LOOPBACK, server.port), timeout=120) as connection:
        with connection.makefile("rb") as replies:
            while batch := list(itertools.islice(encoded, PIPELINE)):
                connection.sendall(b"".join(batch))
                for line in (replies.readline() for _ in batch):
                    if line.startswith(b":"):
                        total += int(line[1:])
                    elif not line.startswith((b"+", b"$")):
                        raise BenchError(f"{server.name} answered {line!r}")
                    elif line.startswith(b"$") and int(line[1:]) >= 0:
                        replies.read(int(line[1:]) + 2)
    return total


def _key(number: int) -> bytes:
    return b"session:%08d" % number


def _visits(numbers: range, reads: tuple[int, ...]) -> Iterator[Command]:
    """The values are noise, so that they take their full size."""
    noise = random.Random(numbers.start)
    for number in numbers:
        yield b"SET", _key(number), noise.randbytes(VALUE_BYTES), b"EX", b"%d" % TTL_SECONDS
        yield from [(b"GET", _key(number))] * reads[number % len(reads)]


def _percent_lost(server: Server, reads: tuple[int, ...]) -> Iterator[tuple[str, float]]:
    """EXISTS is not a use of a key, so counting at one share does not disturb the next."""
    old_count = FILLS * LIMIT_MIB * MIB // VALUE_BYTES
    new = range(old_count, old_count + NEW_SESSIONS)
    _run(server, _visits(range(new.stop), reads))
    held, written = admin.key_count(server), new.stop
    for share, divisor in SHARES.items():
        later = range(written, new.stop + held // divisor)
        _run(server, _visits(later, reads))
        written = later.stop
        kept = _run(server, ((b"EXISTS", _key(number)) for number in new))
        yield share, 100 - 100 * kept / len(new)


def sessions(settings: Settings, names: list[str]) -> Table:
    """Takes the policies that are named, as in plrud:lru, or else all."""
    table = Table()
    for policy in [name.partition(":")[2] for name in names if ":" in name] or POLICIES:
        progress(f"  {policy}")
        for workload, reads in [*READS.items()] * settings.rounds:
            with running(settings, f"plrud:{policy}", LIMIT_MIB) as server:
                for share, percent in _percent_lost(server, reads):
                    table.add(policy, f"{workload}, {share}", percent)
    return table
