"""What one client's slowness, or its large request, costs another."""

import socket
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

from . import admin, load
from .run import KIB, MIB, BenchError, Settings, progress
from .servers import LOOPBACK, TWO_THREADS, Server, running, wait_until
from .table import Table

SORTED_ELEMENTS = 30_000
SORT = "SORT sorted ALPHA"
SORT_REPLY_BYTES = len(f"*{SORTED_ELEMENTS}\r\n") + SORTED_ELEMENTS * len(f"$92\r\n{0:92}\r\n")
MILLION = 1_000_000
SLOW_SCRIPT = 'EVAL "for i = 1, 1e8 do end return 1" 0'


def repeat(server: Server, count: int, arguments: str) -> None:
    """Runs redis.call(arguments) for each i from 1 to `count`."""
    for first in range(1, count + 1, 5000):
        loop = f"for i = {first}, {min(first + 4999, count)} do redis.call({arguments}) end"
        admin.call(server, f'EVAL "{loop} return 1" 0')


@contextmanager
def asking(server: Server, command: str, clients: int = 1) -> Iterator[list[socket.socket]]:
    """Clients that have sent the command, and hang up when the block ends."""
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket()) for _ in range(clients)]
        for client in sockets:
            client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 64 * KIB)
            client.connect((LOOPBACK, server.port))
            client.sendall(f"{command}\r\n".encode())
        yield sockets


def receive(client: socket.socket, size: int) -> None:
    with client.makefile("rb") as replies:
        replies.read(size)


def exchange(client: socket.socket, commands: str, *replies: str) -> None:
    """Sends inline commands, whose replies must be these lines."""
    expected = "".join(f"{reply}\r\n" for reply in replies).encode()
    client.sendall(f"{commands}\r\n".encode())
    received = client.recv(len(expected), socket.MSG_WAITALL)
    if received != expected:
        raise BenchError(f"{commands[:40]!r} was answered with {received!r}")


def milliseconds(work: Callable[[], object]) -> float:
    start = time.monotonic()
    work()
    return (time.monotonic() - start) * 1000


def slowest_of(request: Callable[[], object], work: Callable[[], object]) -> float:
    """The longest that the request takes, when it is repeated while `work` runs."""
    done = threading.Event()

    def probe() -> float:
        worst = milliseconds(request)
        while not done.wait(0.002):
            worst = max(worst, milliseconds(request))
        return worst

    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(probe)
        try:
            work()
        finally:
            done.set()
        return result.result()


def slowest(server: Server, command: str, work: Callable[[], object]) -> float:
    """The slowest reply to the command, each time on a new connection, while `work` runs."""
    return slowest_of(lambda: admin.call(server, command), work)


def beside_slow_readers(server: Server) -> Iterator[tuple[str, float]]:
    def read_slowly() -> None:
        with asking(server, "LRANGE list 0 -1") as [reader], asking(server, "LRANGE list 0 420"):
            for _ in range(30):
                reader.recv(100_000, socket.MSG_WAITALL)
                time.sleep(0.1)

    def freeze() -> None:
        with asking(server, "LRANGE list 0 649", 40):
            time.sleep(3)

    admin.call(server, "SETRANGE medium 50000 x")
    repeat(server, 1100, "'RPUSH', 'list', string.rep('x', 10000)")
    yield "ms, GET of 50 KB beside a slow reader", slowest(server, "GET medium", read_slowly)
    yield "ms, the same beside 40 frozen readers", slowest(server, "GET medium", freeze)


def beside_sorts(server: Server) -> Iterator[tuple[str, float]]:
    def cpu_for(clients: int) -> float:
        before = server.cpu_ns()
        with asking(server, SORT, clients) as sockets, ThreadPoolExecutor(clients) as pool:
            list(pool.map(lambda client: receive(client, SORT_REPLY_BYTES), sockets))
        return (server.cpu_ns() - before) / clients

    repeat(server, SORTED_ELEMENTS, "'RPUSH', 'sorted', string.format('%92d', i * 7919 % 30011)")
    alone = sum(cpu_for(1) for _ in range(50)) / 50
    yield "CPU for each of 400 SORTs, against one alone", cpu_for(400) / alone
    with asking(server, SORT, 300):
        time.sleep(0.5)
    yield "ms, a SORT after 300 have hung up", milliseconds(lambda: cpu_for(1))


def beside_another_worker(server: Server) -> Iterator[tuple[str, float]]:
    def store_union() -> None:
        """Meanwhile a client of the probe's worker needs one of the locked shards."""
        busy.sendall(b"SUNIONSTORE union a b\r\n")
        time.sleep(0.05)
        exchange(blocked, "EXISTS a", ":1")
        receive(busy, len(f":{MILLION * 3 // 2}\r\n"))

    repeat(server, MILLION, "'SADD', 'a', i")
    repeat(server, MILLION, "'SADD', 'b', 2 * i")
    time.sleep(0.1)  # once the earlier connections have closed, new ones alternate between workers
    with asking(server, "", 3) as [probe, busy, blocked]:
        yield "ms, PING on another worker during SUNIONSTORE", slowest_of(
            lambda: exchange(probe, "PING", "+PONG"), store_union
        )
        yield "ms, GET there during DBSIZE and a slow script", slowest_of(
            lambda: exchange(probe, "GET unrelated", "$-1"),
            lambda: exchange(busy, f"DBSIZE\r\n{SLOW_SCRIPT}", ":3", ":1"),
        )
    count = "SINTERCARD 2 a b LIMIT 1"
    yield "ms, SINTERCARD with LIMIT 1", milliseconds(lambda: admin.call(server, count))


def beside_evictions(server: Server) -> Iterator[tuple[str, float]]:
    def read_list() -> None:
        with asking(server, "LRANGE list 0 -1") as [reader]:
            exchange(reader, "", "*3072")
            for _ in range(3072):
                reader.recv(len("$10240\r\n\r\n") + 10 * KIB, socket.MSG_WAITALL)

    load.fill(server, range(10 * MILLION))
    write = f"SETBIT bits {60 * MIB * 8} 1"
    yield "ms, PING while a SETBIT evicts 60 MiB", slowest(
        server, "PING", lambda: admin.call(server, write)
    )
    repeat(server, 3072, f"'RPUSH', 'list', string.rep('x', {10 * KIB})")
    yield "ms, PING while a reply evicts 30 MiB", slowest(server, "PING", read_list)


def beside_tracked_keys(server: Server) -> Iterator[tuple[str, float]]:
    def during(command: str) -> float:
        def flush() -> None:
            admin.call(server, command)
            time.sleep(2)  # the table is freed in the background

        with asking(server, "HELLO 3\r\nCLIENT TRACKING ON\r\nCLIENT REPLY OFF") as [tracker]:
            for first in range(0, MILLION, 1000):
                keys = " ".join(map(str, range(first, first + 1000)))
                tracker.sendall(f"MGET {keys}\r\n".encode())
            wait_until(lambda: admin.info(server, "tracking_total_keys") == MILLION, "tracking", 30)
            return slowest(server, "PING", flush)

    admin.call(server, "CONFIG SET notification-memory 256mb tracking-table-max-keys 0")
    yield "ms, PING during FLUSHALL of 1,000,000 tracked keys", during("FLUSHALL")
    yield "ms, the same during SWAPDB", during("SWAPDB 0 1")


def measure(settings: Settings, names: list[str]) -> Table:
    table = Table()
    cases = [
        (beside_slow_readers, 64),
        (beside_sorts, 64),
        (beside_another_worker, 512),
        (beside_evictions, 512),
        (beside_tracked_keys, 512),
    ]
    for name in names:
        for case, mib in cases:
            one_core = case is not beside_another_worker
            variant = name if one_core else f"{name}+{TWO_THREADS}"
            with running(settings, variant, mib, one_core=one_core) as server:
                for row, value in case(server):
                    progress(f"  {name}: {row}")
                    table.add(row, name, value)
    return table
