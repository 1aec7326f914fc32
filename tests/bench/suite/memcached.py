"""Throughput through memcached's protocol."""

from contextlib import ExitStack

from . import load
from .run import Settings, progress
from .servers import Kind, as_memcached, product_of, running
from .table import Table

KEYS = 1_000_000
MEMORY_MIB = 1024
CONNECTIONS = 50

ROWS = {
    "get, pipeline 32": {"pipeline": 32, "classic_get": 1},
    "mg, pipeline 32": {"pipeline": 32},
    "get of 32 keys": {"pipeline": 32, "multi_get": 1},
    "set, pipeline 32": {"pipeline": 32, "set_percent": 100},
}


def suits(name: str) -> bool:
    return product_of(as_memcached(name)).kind is Kind.MEMCACHED


def speed(settings: Settings, names: list[str]) -> Table:
    """The servers take turns, so that machine noise affects them equally."""
    table = Table()
    with ExitStack() as stack:
        servers = {
            name: stack.enter_context(running(settings, as_memcached(name), MEMORY_MIB))
            for name in names
        }
        for name, server in servers.items():
            progress(f"  {name}: writing {KEYS:,} keys")
            load.fill(server, range(KEYS))
        for row, traffic in ROWS.items():
            progress(f"  {row}")
            for turn in range(settings.rounds):
                for name, server in servers.items():
                    result = load.mix(
                        server,
                        settings.seconds,
                        keys=KEYS,
                        connections=CONNECTIONS,
                        seed=turn,
                        **traffic,
                    )
                    table.add(row, name, result.keys_per_cpu_second / 1000)
    return table
