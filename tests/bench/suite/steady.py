"""A full cache of real values under cache-aside traffic, as a cache spends most of its life."""

import time

from . import corpus, load
from .run import MIB, BenchError, Settings, progress
from .servers import Server, is_ours, running
from .table import Table

LIMIT_MIB = 128
LIMITS_OF_DATA = 16
WARMING_REQUESTS_PER_KEY = 1.25  # enough to fill a cache that compresses twice over
KEYS_PER_SAMPLED_REQUEST = 4
MIN_SAMPLED_REQUESTS = 100_000
TTL_SECONDS = 3600
TRAFFIC = {"connections": 50, "pipeline": 16, "zipf_percent": 90, "set_percent": 5}


def _sample(server: Server, kind: str, table: Table) -> None:
    plain = corpus.values(server.settings, kind)
    values = server.as_sent(plain)
    keys = LIMITS_OF_DATA * LIMIT_MIB * MIB // corpus.mean_bytes(plain)
    traffic = {**TRAFFIC, "keys": keys, "deadline": int(time.time()) + TTL_SECONDS}
    load.aside(server, values, requests=int(keys * WARMING_REQUESTS_PER_KEY), seed=0, **traffic)
    requests = max(keys // KEYS_PER_SAMPLED_REQUEST, MIN_SAMPLED_REQUESTS)
    for seed in range(1, server.settings.rounds + 1):
        result = load.aside(server, values, requests=requests, seed=seed, **traffic)
        cpu_us = 1e6 * result.server_cpu_seconds / result.gets
        table.add(f"{kind}: server CPU per read, with refills, us", server.name, cpu_us)
        table.add(f"{kind}: misses, percent", server.name, 100 - 100 * result.hits / result.gets)
    peak = server.peak_resident() / MIB
    if is_ours(server.name) and peak > LIMIT_MIB:
        raise BenchError(f"{server.name} used {peak:.1f} MiB under a limit of {LIMIT_MIB}")
    table.add(f"{kind}: peak resident, MiB", server.name, peak)


def steady(settings: Settings, names: list[str]) -> Table:
    table = Table()
    for kind in ("records", "pages"):
        for name in names:
            progress(f"  {name}: {kind}")
            with running(settings, name, LIMIT_MIB) as server:
                _sample(server, kind, table)
    return table
