"""Resident memory, by the kernel's count."""

import os
import random
import signal
import socket
import statistics
import time
from contextlib import ExitStack

from . import admin, corpus, load, real_collections
from .client import MAX_PIPELINE, connected
from .load import KEY_BYTES
from .run import GIB, MIB, BenchError, Settings, progress
from .servers import LOOPBACK, Server, is_ours, kernel_bytes, running, wait_until
from .table import Table

# Several counts, because a hash table is at its leanest just before it doubles.
OVERHEAD_KEY_COUNTS = (1_000_000, 1_300_000, 1_700_000)


def _keys_filling(total_bytes: float, value_bytes: int, first: int = 0) -> range:
    return range(first, first + int(total_bytes) // (KEY_BYTES + value_bytes))


def _settled_resident(server: Server) -> int:
    """Some servers go on allocating, or resizing a table, for a while after the last request."""
    readings = [0]

    def is_steady() -> bool:
        time.sleep(0.15)
        readings.append(server.resident())
        return abs(readings[-1] - readings[-2]) < MIB / 4

    wait_until(is_steady, f"the memory of {server.name} to settle")
    return readings[-1]


def _overhead_per_key(server: Server, value_bytes: int, deadline: int) -> float:
    empty = _settled_resident(server)
    stored, overheads = 0, []
    for count in OVERHEAD_KEY_COUNTS:
        load.fill(server, range(stored, count), value_bytes, deadline)
        stored = count
        overheads.append((_settled_resident(server) - empty) / count - KEY_BYTES - value_bytes)
    load.mix(server, 0.1, keys=stored, value_bytes=value_bytes, pipeline=32)  # none was dropped
    return statistics.mean(overheads)


def overhead(settings: Settings, names: list[str]) -> Table:
    table = Table()
    in_an_hour = int(time.time()) + 3600
    for value_bytes, deadline in ((32, 0), (32, in_an_hour), (273, in_an_hour)):
        row = f"{value_bytes}-byte values{' with a TTL' if deadline else ''}"
        for name in names:
            progress(f"  {name}: {row}")
            with running(settings, name, 2048) as server:
                table.add(row, name, _overhead_per_key(server, value_bytes, deadline))
    return table


def bound(settings: Settings, names: list[str]) -> Table:
    table = Table()
    limit = 64 * MIB
    for name in names:
        progress(f"  {name}")
        with running(settings, name, limit // MIB) as server:
            keys = range(0)
            for value_bytes in (40, 700, 20_000, 150):
                keys = _keys_filling(3 * limit, value_bytes, first=keys.stop)
                load.fill(server, keys, value_bytes)
            keys = _keys_filling(40 * MIB, 2000, first=keys.stop)
            for _ in range(4):
                last_pass = load.replay(server, keys, 2000)
            table.add("peak resident, of the limit", name, 100 * server.peak_resident() / limit)
            table.add("then hits on a new 40 MiB set", name, 100 * last_pass.hits / len(keys))
    return table


def fill(settings: Settings, names: list[str]) -> Table:
    table = Table()
    for label, limit in (("64 MiB", 64 * MIB), ("1 GiB", GIB)):
        for name in names:
            progress(f"  {name}: {label}")
            with running(settings, name, limit // MIB) as server:
                keys = _keys_filling(1.25 * limit, 1000)
                load.fill(server, keys, 1000)
                held = load.read(server, keys, 1000).hits * (KEY_BYTES + 1000)
                table.add(f"{label}, of the limit", name, 100 * held / limit)
                table.add(f"{label}, of peak resident", name, 100 * held / server.peak_resident())
    return table


def real(settings: Settings, names: list[str]) -> Table:
    table = Table()
    limit = 64 * MIB
    for kind in corpus.KINDS:
        values = corpus.values(settings, kind)
        row = f"{kind}, {corpus.mean_bytes(values):,} bytes"
        for name in names:
            progress(f"  {name}: {row}")
            with running(settings, name, limit // MIB) as server:
                with connected(server, values) as client:
                    keys = client.keys_filling(6 * limit)
                    client.write(keys)
                    client.pipeline = MAX_PIPELINE  # so the peak includes buffers for replies
                    held = client.data_bytes(client.read(keys))
                peak = server.peak_resident()
            if is_ours(name) and peak > limit:
                raise BenchError(f"{name} passed its limit: {peak:,} bytes")
            table.add(row, name, held / peak)
    real_collections.add_rows(settings, names, limit, table)
    return table


def _anonymous_memory() -> int:
    return sum(kernel_bytes("/proc/meminfo", name) for name in ("Active(anon)", "Inactive(anon)"))


def _kill_and_measure(server: Server) -> int:
    """Unlike VmRSS, this includes the unmapped parts of huge pages."""
    before = _anonymous_memory()
    os.kill(server.pid, signal.SIGKILL)
    os.waitid(os.P_PID, server.pid, os.WEXITED | os.WNOWAIT)
    return before - _anonymous_memory()


def _delete_most(server: Server, keys: range, sockets: ExitStack) -> None:
    for first in range(keys.start, keys.stop, 2000):
        names = (f"key:{key:012}" for key in range(first, first + 2000) if key % 5)
        admin.call(server, f"DEL {' '.join(names)}")
    time.sleep(2)


def _shrink(server: Server, keys: range, sockets: ExitStack) -> None:
    admin.call(server, "CONFIG SET maxmemory 256mb")
    wait_until(lambda: admin.used_memory(server) <= 256 * MIB, "the cache to shrink")


def _begin_sets(server: Server, keys: range, sockets: ExitStack) -> None:
    noise = random.Random(1)
    for _ in range(200):
        client = sockets.enter_context(socket.create_connection((LOOPBACK, server.port)))
        client.sendall(b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$1000000\r\n" + noise.randbytes(500_000))


def held(settings: Settings, names: list[str]) -> Table:
    table = Table()
    keys = _keys_filling(1.05 * GIB, 1000)
    for label, change in (
        ("delete 80% of the keys", _delete_most),
        ("`CONFIG SET maxmemory 256mb`", _shrink),
        ("200 clients each half-way through a 1 MB SET", _begin_sets),
    ):
        for name in names:
            progress(f"  {name}: {label}")
            with running(settings, name, GIB // MIB) as server, ExitStack() as sockets:
                load.fill(server, keys, 1000)
                change(server, keys, sockets)
                table.add(f"{label}: VmRSS", name, _settled_resident(server) / MIB)
                table.add(f"{label}: really held", name, _kill_and_measure(server) / MIB)
    return table


def big(settings: Settings, names: list[str]) -> Table:
    table = Table()
    limit = 6 * GIB
    if kernel_bytes("/proc/meminfo", "MemAvailable") < limit + GIB:
        raise BenchError("this needs 7 GiB of free memory")
    fitting = _keys_filling(5 * GIB, 1000)
    surplus = _keys_filling(2 * GIB, 1000, first=fitting.stop)
    for name in names:
        with running(settings, name, limit // MIB) as server:
            progress(f"  {name}: writing 5 GiB and reading it back")
            load.fill(server, fitting, 1000)
            if load.read(server, fitting, 1000).hits != len(fitting):
                raise BenchError(f"{name} lost keys that fit in its memory")
            progress(f"  {name}: writing 2 GiB more and reading what is left")
            load.fill(server, surplus, 1000)
            held = load.read(server, range(surplus.stop), 1000).hits * (KEY_BYTES + 1000)
            if server.peak_resident() > limit:
                raise BenchError(f"{name} passed its limit: {server.peak_resident():,} bytes")
            table.add("keys and values", name, 100 * held / limit)
            table.add("peak resident", name, 100 * server.peak_resident() / limit)
    return table
