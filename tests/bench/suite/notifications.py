"""Pub/sub's fan-out, and what CLIENT TRACKING adds to a read."""

import random

from . import load
from .run import BenchError, Settings, progress
from .servers import running
from .table import Table
from .traffic import SPARE_CLIENTS, allow_connections

MEMORY_MIB = 1024
PIPELINE = 32
# Subscribers, and how many messages are published to them.
FAN_OUTS = {1: 256_000, 100: 16_000, 5_000: 384}
KEYS = 100_000
READS = 500_000


def _deliveries(settings: Settings, name: str, subscribers: int, messages: int) -> float:
    with running(settings, name, MEMORY_MIB, clients=subscribers + SPARE_CLIENTS) as server:
        result = load.publish(server, subscribers, messages, PIPELINE)
    return result.deliveries / result.server_cpu_seconds


def _reads(settings: Settings, name: str, trace: list[int], tracking: bool) -> float:
    with running(settings, name, MEMORY_MIB) as server:
        load.fill(server, range(KEYS))
        result = load.replay(server, trace, load.SMALL_VALUE, tracking=tracking)
    if result.hits != result.gets:
        raise BenchError(f"{name} lost keys that fit in its memory")
    return result.keys_per_cpu_second


def notifications(settings: Settings, names: list[str]) -> Table:
    table = Table()
    turns = names * settings.rounds
    for count, messages in FAN_OUTS.items():
        if not allow_connections(count):
            continue
        row = f"deliveries to {count:,} subscriber{'s' if count > 1 else ''}"
        progress(f"  {row}")
        for name in turns:
            table.add(row, name, _deliveries(settings, name, count, messages) / 1000)
    trace = random.Random(1).choices(range(KEYS), k=READS)
    for row, tracking in (("GET", False), ("GET with CLIENT TRACKING ON", True)):
        progress(f"  {row}")
        for name in turns:
            table.add(row, name, _reads(settings, name, trace, tracking) / 1000)
    return table
