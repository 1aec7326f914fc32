"""Every measure, in the order in which they run."""

from collections.abc import Callable
from dataclasses import dataclass

from . import (
    collections,
    commands,
    compression,
    features,
    hits,
    locks,
    memcached,
    memory,
    notifications,
    programs,
    replication,
    sessions,
    stalls,
    steady,
    sweeps,
    traffic,
    waits,
)
from .run import Settings
from .servers import (
    ACTIVE_DEFRAG,
    CLIENT_ZLIB,
    MANY_SHARDS,
    NO_COMPRESSION,
    Kind,
    is_ours,
    product_of,
)
from .table import Table


def any_server(name: str) -> bool:
    return True


def is_cache(name: str) -> bool:
    return product_of(name).kind is not Kind.FLOOR


def speaks_resp(name: str) -> bool:
    return product_of(name).kind in (Kind.REDIS, Kind.RESP)


def is_like_redis(name: str) -> bool:
    return product_of(name).kind is Kind.REDIS


@dataclass(frozen=True)
class Measure:
    name: str
    take: Callable[[Settings, list[str]], Table]
    unit: str
    conditions: str
    suits: Callable[[str], bool] = is_cache
    decimals: int = 1
    by_default: bool = True
    charted: bool = False
    options: tuple[str, ...] = ()  # each adds a column for the servers that have it


PER_CPU_SECOND = "Thousands of requests per second of server CPU"

MEASURES = [
    Measure(
        "speed",
        traffic.speed,
        PER_CPU_SECOND,
        "a million keys, 32-byte values, 50 connections; the floor stores nothing",
        suits=any_server,
        decimals=0,
        charted=True,
    ),
    Measure(
        "shards",
        traffic.speed,
        PER_CPU_SECOND,
        "one thread, with one shard and with those that 16 threads get: 64, or 6 where it evicts",
        suits=is_ours,
        decimals=0,
        options=(MANY_SHARDS,),
    ),
    Measure(
        "locks",
        locks.locks,
        "Mutexes taken for a request, of those that several threads take",
        "4 threads, 128 shards, 512 MiB",
        suits=is_ours,
        decimals=2,
    ),
    Measure(
        "memcached",
        memcached.speed,
        "Thousands of keys per second of server CPU",
        "memcached's protocol, a million keys, 32-byte values, 50 connections",
        suits=memcached.suits,
        decimals=0,
    ),
    Measure(
        "sizes",
        traffic.sizes,
        PER_CPU_SECOND,
        "128 MiB of values, 50 connections, no pipeline",
    ),
    Measure(
        "mget",
        traffic.mget,
        "Thousands of keys per second of server CPU",
        "a million keys, 32-byte values, 50 connections",
        decimals=0,
    ),
    Measure(
        "connections",
        traffic.connections,
        PER_CPU_SECOND,
        "every connection busy, 32-byte values, no pipeline",
        suits=any_server,
        decimals=0,
    ),
    Measure(
        "latency",
        traffic.latency,
        "Microseconds for a GET",
        "32-byte values; each connection sends again as soon as it is answered",
        suits=any_server,
        decimals=0,
    ),
    Measure(
        "redis-benchmark",
        programs.redis_benchmark,
        "Thousands of requests per second",
        "`redis-benchmark -t set,get -r 1000000`, each server's default threads, nothing pinned",
        suits=speaks_resp,
        decimals=0,
    ),
    Measure(
        "overhead",
        memory.overhead,
        "Resident bytes per key beyond the key and the value",
        "the mean at 1, 1.3 and 1.7 million keys of 16 bytes",
    ),
    Measure(
        "bound",
        memory.bound,
        "Percent",
        "a 64 MiB limit, written three times over with each of 40, 700, 20,000 and 150-byte values",
        options=(ACTIVE_DEFRAG,),
    ),
    Measure(
        "held",
        memory.held,
        "MiB",
        "a full 1 GiB cache of 1,000-byte values, and then one change",
        suits=is_like_redis,
        decimals=0,
        options=(ACTIVE_DEFRAG,),
    ),
    Measure(
        "fill",
        memory.fill,
        "Percent of memory that holds keys and values",
        "a full cache of 1,000-byte values",
        options=(ACTIVE_DEFRAG,),
    ),
    Measure(
        "real",
        memory.real,
        "Bytes of keys and values held per byte of peak resident memory",
        "real values with a TTL; a 64 MiB limit, written six times over and read back",
        decimals=2,
        options=(NO_COMPRESSION, ACTIVE_DEFRAG, CLIENT_ZLIB),
    ),
    Measure(
        "steady",
        steady.steady,
        "A full cache of real values under cache-aside traffic",
        "Zipf 0.9 over 16 times a 128 MiB limit, 5% overwrites, 50 connections, pipeline 16",
        decimals=2,
        options=(CLIENT_ZLIB,),
    ),
    Measure(
        "compression",
        compression.compression,
        "Server CPU per request in ns, and another client's slowest reply in ms",
        "a full cache: 64 MiB and pipeline 64 for CPU, 512 MiB of real values for the replies",
        suits=is_ours,
        options=(NO_COMPRESSION,),
    ),
    Measure(
        "stalls",
        stalls.StallRun.measure,
        "Another client's slowest reply in milliseconds",
        "32-byte values; the flushes are sent without ASYNC",
        suits=is_like_redis,
    ),
    Measure(
        "sweeps",
        sweeps.SweepRun.measure,
        "Another client's slowest reply in milliseconds",
        "32-byte values; during KEYS, a change of policy and FLUSHMATCH",
        suits=is_like_redis,
    ),
    Measure(
        "waits",
        waits.measure,
        "What one client's slowness costs another",
        "64 MiB for the first four rows, and then 512; one thread, or two for another worker",
        suits=is_ours,
    ),
    Measure(
        "collections",
        collections.collections,
        "Server CPU per request or element, resident memory, and another client's slowest reply",
        "elements of 14 bytes; `redis-benchmark -P 16`; lower is better",
        suits=is_like_redis,
        decimals=0,
    ),
    Measure(
        "commands",
        commands.commands,
        "Thousands of requests per second of server CPU",
        "`redis-benchmark -P 16`",
        suits=is_like_redis,
        decimals=0,
    ),
    Measure(
        "features",
        features.features,
        "Server CPU in nanoseconds for a request, or in milliseconds for a dump",
        "pipelines of 16; lower is better",
        suits=is_like_redis,
        decimals=0,
    ),
    Measure(
        "notifications",
        notifications.notifications,
        "Thousands of deliveries or requests per second of server CPU",
        "32-byte messages on one channel, pipeline 32; one reader of 100,000 keys, pipeline 64",
        suits=is_like_redis,
        decimals=0,
    ),
    Measure(
        "replication",
        replication.replication,
        "A primary and one replica of the same kind",
        "SET of 32 bytes, 50 connections, pipeline 32; a copy of records under 10,000 writes/s",
        suits=is_like_redis,
    ),
    Measure(
        "scale",
        traffic.scale,
        "Nanoseconds of server CPU per request",
        "32-byte values, 50 connections, pipeline 32",
        suits=is_like_redis,
        decimals=0,
    ),
    Measure(
        "hits",
        hits.hits,
        "Cache-aside replay of a trace",
        "each peer's limit is adjusted until its peak resident memory matches",
    ),
    Measure(
        "real-hits",
        hits.real_hits,
        "Cache-aside replay of a trace, with real values",
        "each peer's limit is adjusted until its peak resident memory matches",
        options=(NO_COMPRESSION,),
    ),
    Measure(
        "sessions",
        sessions.sessions,
        "Percent of new sessions lost",
        "a full 32 MiB cache of 500-byte values, once a quarter and a half of it is rewritten",
        suits=is_ours,
    ),
    Measure(
        "store",
        programs.store,
        "Millions of operations per second",
        "the store alone, with no network, by threads / shards",
        suits=is_ours,
    ),
    Measure(
        "policies",
        programs.policies,
        "Eviction policies",
        "the store alone; hits with 10,000 entries, the rest with about a million and pipeline 32",
        suits=is_ours,
        charted=True,
    ),
    Measure(
        "big",
        memory.big,
        "Percent of a 6 GiB limit",
        "after 7 GiB of 1,000-byte values, with every byte held read back and checked",
        suits=is_ours,
        by_default=False,
    ),
]
