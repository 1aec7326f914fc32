"""What a replica costs its primary: in steady traffic, and during a full copy.

The primary has one core for all its threads and children. The replica shares the load's core, if
there is no third.
"""

import os
import random
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event

from . import admin, client, corpus, load
from .run import MIB, BenchError, Settings, progress
from .servers import LOOPBACK, Server, is_ours, kernel_bytes, running, wait_until
from .table import Table

REPLICA_CPU = sorted(os.sched_getaffinity(0))[:2][-1]
SMALL_KEYS = 1_000_000
SETS = {"set_percent": 100, "pipeline": 32, "connections": 50}
LIMIT_PER_DATA = 3  # so that nobody evicts or compresses
MIN_LIMIT_MIB = 1024
WRITES_PER_SECOND = 10_000
WRITES_AT_ONCE = 100
SAMPLE_SECONDS = 0.1


@contextmanager
def pair(settings: Settings, name: str, mib: int) -> Iterator[tuple[Server, Server]]:
    with (
        running(settings, name, mib) as primary,
        running(settings, name, mib, cpu=REPLICA_CPU) as replica,
    ):
        if not is_ours(name):  # by default it waits five seconds, and then goes through the disk
            admin.call(primary, "CONFIG SET repl-diskless-sync-delay 0")
            admin.call(replica, "CONFIG SET repl-diskless-load on-empty-db")
        yield primary, replica


def follow(primary: Server, replica: Server) -> None:
    admin.call(replica, f"REPLICAOF {LOOPBACK} {primary.port}")


def _is_whole(replica: Server) -> bool:
    return admin.info_fields(replica, "replication")["master_link_status"] == "up"


def catch_up(primary: Server, replica: Server) -> None:
    """Waits until the replica has every write so far."""
    mark = str(time.monotonic_ns())
    admin.call(primary, f"SET mark:{mark} 1")
    wait_until(
        lambda: _is_whole(replica) and admin.call(replica, f"EXISTS mark:{mark}") == "1",
        "the replica to catch up",
    )
    if admin.info(primary, "sync_full") != 1:
        raise BenchError(f"{primary.name} has dropped its replica, and copied again")
    if admin.key_count(primary) != admin.key_count(replica):
        raise BenchError(f"the replica of {primary.name} lacks keys")


def _sets(settings: Settings, name: str, table: Table) -> None:
    """CPU and time are counted until the replica has caught up, so a lag gains nothing."""
    keys = min(SMALL_KEYS, settings.max_keys)
    with pair(settings, name, MIN_LIMIT_MIB) as (primary, replica):
        load.fill(primary, range(keys))
        follow(primary, replica)
        for seed in range(settings.rounds):
            catch_up(primary, replica)
            clocks = {
                "SET, thousands per second of the primary's CPU": primary.cpu_ns,
                "SET, thousands per second of the replica's CPU": replica.cpu_ns,
                "SET, thousands per second": time.monotonic_ns,
            }
            started = {row: clock() for row, clock in clocks.items()}
            sets = load.mix(primary, settings.seconds, keys=keys, seed=seed, **SETS).sets
            catch_up(primary, replica)
            for row, clock in clocks.items():
                table.add(row, name, sets / (clock() - started[row]) * 1e6)


def _overwrite(writer: client.Client, keys: range, has_ended: Event) -> None:
    generator = random.Random(1)
    due = time.monotonic()
    while not has_ended.wait(due - time.monotonic()):
        writer.write(generator.choices(keys, k=WRITES_AT_ONCE))
        due += WRITES_AT_ONCE / WRITES_PER_SECOND


def _peak_of_children(server: Server, has_ended: Event) -> int:
    """Redis's child holds the old version of each page that is written after the fork."""
    peak = 0
    while not has_ended.wait(SAMPLE_SECONDS):
        for process in Path("/proc").glob("[0-9]*"):
            with suppress(OSError, BenchError):  # it has exited
                if int((process / "stat").read_text().rpartition(")")[2].split()[1]) == server.pid:
                    peak = max(peak, kernel_bytes(f"{process}/smaps_rollup", "Private_Dirty"))
    return peak


def _copy(settings: Settings, name: str, table: Table) -> None:
    values = corpus.values(settings, "records")
    mib = max(MIN_LIMIT_MIB, LIMIT_PER_DATA * settings.copy_mib)
    with pair(settings, name, mib) as (primary, replica), ThreadPoolExecutor() as threads:
        with client.connected(primary, values) as writer:
            keys = writer.keys_filling(settings.copy_mib * MIB)
            writer.write(keys)
            resident, has_ended = primary.resident(), Event()
            writes = threads.submit(_overwrite, writer, keys, has_ended)
            children = threads.submit(_peak_of_children, primary, has_ended)
            try:
                started = time.monotonic()
                follow(primary, replica)
                catch_up(primary, replica)
                seconds = time.monotonic() - started
            finally:
                has_ended.set()
            writes.result()
        with client.connected(replica, values) as reader:
            if reader.read(keys[::100]) != list(keys[::100]):
                raise BenchError(f"the replica of {name} lacks keys")
        peak = primary.peak_resident() + children.result()
    table.add(f"a copy of {settings.copy_mib:,} MiB, seconds", name, seconds)
    table.add("the primary's memory before it, MiB", name, resident / MIB)
    table.add("the primary's peak, with any child, MiB", name, peak / MIB)


def replication(settings: Settings, names: list[str]) -> Table:
    table = Table()
    for name in names:
        progress(f"  {name}: SET")
        _sets(settings, name, table)
    for name in names * settings.rounds:
        progress(f"  {name}: a full copy")
        _copy(settings, name, table)
    return table
