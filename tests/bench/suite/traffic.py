"""Throughput and latency under steady traffic."""

import resource
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass

from . import load
from .run import KIB, MIB, Settings, progress
from .servers import Kind, Server, running
from .table import Table

ENDLESS_KEYS = 10**11  # so many that a random one is always new
SPARE_CLIENTS = 1000  # the last sample's connections may still be closing


@dataclass(frozen=True)
class Data:
    """What a server holds before the traffic starts."""

    keys: int = 1_000_000
    value_bytes: int = load.SMALL_VALUE
    mib: int = 1024


@dataclass(frozen=True)
class Traffic:
    label: str
    set_percent: int = 0
    pipeline: int = 1
    connections: int = 50
    multi_get: bool = False
    new_keys: bool = False

    def suits(self, server: Server) -> bool:
        return server.kind is not Kind.FLOOR or not (self.set_percent or self.multi_get)


def allow_connections(count: int) -> bool:
    """Raises the limit on open files. False, with a message, if that is not enough."""
    _, max_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max_files, max_files))
    if count + 2 * SPARE_CLIENTS > max_files:
        progress(f"  leaving out {count:,} connections: `ulimit -Hn` is {max_files}")
        return False
    return True


def _send(server: Server, data: Data, traffic: Traffic, seed: int) -> load.Result:
    return load.mix(
        server,
        server.settings.seconds,
        keys=ENDLESS_KEYS if traffic.new_keys else data.keys,
        value_bytes=data.value_bytes,
        set_percent=traffic.set_percent,
        pipeline=traffic.pipeline,
        connections=traffic.connections,
        multi_get=traffic.multi_get,
        seed=seed,
    )


def _samples(
    settings: Settings, names: list[str], data: Data, rows: list[Traffic]
) -> Iterator[tuple[str, str, load.Result]]:
    """Row, server and result. The servers take turns, so that noise affects them equally."""
    clients = max(traffic.connections for traffic in rows) + SPARE_CLIENTS
    with ExitStack() as stack:
        servers = [
            stack.enter_context(running(settings, name, data.mib, clients=clients))
            for name in names
        ]
        for server in servers:
            if server.kind is not Kind.FLOOR:
                progress(f"  {server.name}: writing {data.keys:,} keys")
                load.fill(server, range(data.keys), data.value_bytes)
        for traffic in rows:
            progress(f"  {traffic.label}")
            for turn in range(settings.rounds):
                for server in filter(traffic.suits, servers):
                    yield traffic.label, server.name, _send(server, data, traffic, seed=turn)


def _rates(settings: Settings, names: list[str], plan: dict[Data, list[Traffic]]) -> Table:
    table = Table()
    for data, rows in plan.items():
        for row, name, result in _samples(settings, names, data, rows):
            table.add(row, name, result.keys_per_cpu_second / 1000)
    return table


def speed(settings: Settings, names: list[str]) -> Table:
    plan = {
        Data(): [
            Traffic("GET, no pipeline"),
            Traffic("GET, pipeline 32", pipeline=32),
            Traffic("SET, pipeline 32", set_percent=100, pipeline=32),
        ],
        Data(mib=48): [
            Traffic("SET that evicts, pipeline 32", set_percent=100, pipeline=32, new_keys=True),
        ],
    }
    return _rates(settings, names, plan)


def sizes(settings: Settings, names: list[str]) -> Table:
    plan = {
        Data(keys=128 * MIB // (kib * KIB), value_bytes=kib * KIB): [
            Traffic(f"GET, {kib} KiB"),
            Traffic(f"SET, {kib} KiB", set_percent=100),
        ]
        for kib in (1, 16, 512)
    }
    return _rates(settings, names, plan)


def mget(settings: Settings, names: list[str]) -> Table:
    row = Traffic("MGET of 100 keys", pipeline=100, multi_get=True)
    return _rates(settings, names, {Data(): [row]})


def connections(settings: Settings, names: list[str]) -> Table:
    rows = [
        Traffic(f"GET, {count:,} connections", connections=count)
        for count in (1_000, 10_000)
        if allow_connections(count)
    ]
    return _rates(settings, names, {Data(keys=100_000): rows} if rows else {})


def latency(settings: Settings, names: list[str]) -> Table:
    table = Table()
    rows = [Traffic("1 connection", connections=1), Traffic("50 connections")]
    for row, name, result in _samples(settings, names, Data(keys=100_000), rows):
        table.add(f"{row}, p50", name, result.p50_ns / 1000)
        table.add(f"{row}, p99", name, result.p99_ns / 1000)
        table.add(f"{row}, p99.9", name, result.p999_ns / 1000)
    return table


def scale(settings: Settings, names: list[str]) -> Table:
    table = Table()
    for keys in (settings.max_keys // 10, settings.max_keys):
        rows = [
            Traffic(f"GET, {keys:,} keys", pipeline=32),
            Traffic(f"SET, {keys:,} keys", set_percent=100, pipeline=32),
        ]
        for row, name, result in _samples(settings, names, Data(keys, mib=4096), rows):
            table.add(row, name, 1e9 / result.keys_per_cpu_second)
    return table
