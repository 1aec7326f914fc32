"""A client that stores given values, where the load generator has only noise."""

import socket
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import BinaryIO

from . import corpus
from .run import BenchError
from .servers import LOOPBACK, Kind, Server, is_ours

KEY = b"app:catalog:record:%d"
KEY_BYTES_ESTIMATE = 30  # with the number that ends each value
MAX_PIPELINE = 500
MAX_PIPELINE_BYTES = 200_000


@dataclass(frozen=True)
class Protocol:
    get: bytes  # of the key's length and the key
    set: bytes  # of those, and the value's length and the value; with a TTL of an hour
    hit: bytes  # what precedes the value's length
    miss: bytes
    stored: bytes
    refusal: bytes


RESP = Protocol(
    get=b"*2\r\n$3\r\nGET\r\n$%d\r\n%b\r\n",
    set=b"*5\r\n$3\r\nSET\r\n$%d\r\n%b\r\n$%d\r\n%b\r\n$2\r\nEX\r\n$4\r\n3600\r\n",
    hit=b"$",
    miss=b"$-1\r\n",
    stored=b"+OK\r\n",
    refusal=b"-OOM",
)
# %.0a prints nothing, as this protocol does not send a key's length.
MEMCACHED = Protocol(
    get=b"mg %.0a%b v\r\n",
    set=b"set %.0a%b 0 3600 %d\r\n%b\r\n",
    hit=b"VA ",
    miss=b"EN\r\n",
    stored=b"STORED\r\n",
    refusal=b"SERVER_ERROR out of memory",
)


class Client:
    """Keys are numbered. They take the values in turn, and each adds its number to its value."""

    def __init__(
        self, server: Server, connection: socket.socket, replies: BinaryIO, values: list[bytes]
    ) -> None:
        self.server = server
        self.connection = connection
        self.replies = replies
        self.values = values
        self.sent = server.as_sent(values)
        self.protocol = MEMCACHED if server.kind is Kind.MEMCACHED else RESP
        self.mean_bytes = corpus.mean_bytes(values)
        self.pipeline = max(1, min(MAX_PIPELINE, MAX_PIPELINE_BYTES // self.mean_bytes))

    def value(self, number: int) -> bytes:
        return self.sent[number % len(self.sent)] + b"%d" % number

    def keys_filling(self, total_bytes: int, first: int = 0) -> range:
        return range(first, first + total_bytes // (self.mean_bytes + KEY_BYTES_ESTIMATE))

    def data_bytes(self, numbers: Sequence[int]) -> int:
        """Before any compression in the client."""
        values = self.values
        return sum(len(KEY % n) + len(values[n % len(values)]) + len(str(n)) for n in numbers)

    def _batches(self, numbers: Sequence[int]) -> Iterator[Sequence[int]]:
        return (numbers[at:at + self.pipeline] for at in range(0, len(numbers), self.pipeline))

    def _wrong_reply(self, line: bytes) -> BenchError:
        return BenchError(f"{self.server.name} answered {line!r}")

    def write(self, numbers: Sequence[int]) -> None:
        """Only a peer may refuse a write for lack of memory."""
        protocol = self.protocol
        for batch in self._batches(numbers):
            pairs = ((KEY % number, self.value(number)) for number in batch)
            requests = (protocol.set % (len(key), key, len(value), value) for key, value in pairs)
            self.connection.sendall(b"".join(requests))
            for _ in batch:
                line = self.replies.readline()
                if line != protocol.stored and (
                    is_ours(self.server.name) or not line.startswith(protocol.refusal)
                ):
                    raise self._wrong_reply(line)

    def read(self, numbers: Sequence[int], suffix: bytes = b"") -> list[int]:
        """Returns the keys that were found. Each must have its value, followed by `suffix`."""
        protocol = self.protocol
        found = []
        for batch in self._batches(numbers):
            keys = (KEY % number for number in batch)
            self.connection.sendall(b"".join(protocol.get % (len(key), key) for key in keys))
            for number in batch:
                if (line := self.replies.readline()) == protocol.miss:
                    continue
                if not line.startswith(protocol.hit):
                    raise self._wrong_reply(line)
                value = self.replies.read(int(line.removeprefix(protocol.hit)))
                if value != self.value(number) + suffix or self.replies.read(2) != b"\r\n":
                    raise BenchError(f"{self.server.name} has the wrong value for key {number}")
                found.append(number)
        return found


@contextmanager
def connected(server: Server, values: list[bytes]) -> Iterator[Client]:
    with socket.create_connection((LOOPBACK, server.port), timeout=120) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with connection.makefile("rb") as replies:
            yield Client(server, connection, replies, values)
