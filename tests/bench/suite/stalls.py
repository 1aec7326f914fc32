"""The longest that one client waits while another makes the server do something big."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from . import admin, load
from .run import MIB, BenchError, Settings, progress
from .servers import Server, running, wait_until
from .table import Table

ROOMY_MIB = 4096
MIN_LIMIT = 16 * MIB
LONG_PIPELINE = 200_000
AFTERMATH_SECONDS = 0.5  # a server may answer at once and do the work afterwards


class StallRun:
    """One server's column of the table."""

    def __init__(self, server: Server, table: Table) -> None:
        self.server = server
        self.table = table
        self.all_keys = range(server.settings.max_keys)
        self.some_keys = range(server.settings.max_keys // 5)

    @classmethod
    def measure(cls, settings: Settings, names: list[str]) -> Table:
        table = Table()
        for name in names:
            with running(settings, name, ROOMY_MIB) as server:
                cls(server, table).run()
        return table

    @contextmanager
    def timing(self, row: str) -> Iterator[None]:
        progress(f"  {self.server.name}: {row}")
        with load.probing(self.server, len(self.all_keys)) as probe:
            yield
            time.sleep(AFTERMATH_SECONDS)
        self.table.add(row, self.server.name, probe.slowest_ns / 1e6)

    def run(self) -> None:
        with self.timing("idle: the machine's own noise"):
            time.sleep(3)
        with self.timing(f"growing to {len(self.all_keys):,} keys"):
            growth = load.fill(self.server, self.all_keys)
        with self.timing(f"pipelines of {LONG_PIPELINE:,} GETs"):
            load.mix(self.server, 1, keys=len(self.all_keys), pipeline=LONG_PIPELINE)
        self.flush("FLUSHALL", self.all_keys)
        load.fill(self.server, self.some_keys)
        self.flush("FLUSHDB", self.some_keys)
        self.expire(writes_per_second=growth.sets / growth.seconds)
        self.shrink()

    def flush(self, command: str, keys: range) -> None:
        with self.timing(f"{command} of {len(keys):,} keys"):
            admin.call(self.server, command)

    def expire(self, writes_per_second: float) -> None:
        count = len(self.some_keys)
        deadline = math.ceil(time.time() + 2 * count / writes_per_second + 1)
        load.fill(self.server, self.some_keys, deadline=deadline)
        spare_seconds = deadline - time.time() - 0.2
        if spare_seconds < 0:
            raise BenchError("keys began to expire before all were written: the machine is busy")
        time.sleep(spare_seconds)
        with self.timing(f"{count:,} keys expiring at one instant"):
            wait_until(lambda: admin.key_count(self.server) == 0, "the keys to expire")

    def shrink(self) -> None:
        load.fill(self.server, self.some_keys)
        limit = max(MIN_LIMIT, admin.used_memory(self.server) // 4)
        with self.timing(f"shrinking {len(self.some_keys):,} keys to a quarter of the memory"):
            admin.call(self.server, f"CONFIG SET maxmemory {limit}")
            # Redis hovers about its limit rather than under it.
            wait_until(lambda: admin.used_memory(self.server) < limit + MIB, "the cache to shrink")
