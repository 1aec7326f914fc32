"""Hashes, lists, sets and sorted sets, driven by redis-benchmark."""

import socket
import subprocess
import time
from collections.abc import Iterator
from itertools import islice

from . import admin, load
from .run import BenchError, Settings, progress
from .servers import CLIENT_CPU, LOOPBACK, Server, locate, pinned, running
from .stalls import AFTERMATH_SECONDS, ROOMY_MIB
from .table import Table

SIZES = (100_000, 1_000_000)
REQUESTS = 100_000
REQUESTS_TO_LARGE = 20_000
SMALL_HASHES = 100_000
# What redis-benchmark runs by default, less the tests of strings. Each pop follows its push.
TESTS = ("lpush", "rpush", "lpop", "rpop", "sadd", "hset", "spop", "zadd", "zpopmin")
RANGE_TESTS = ("lrange_100", "lrange_600")  # each includes the LPUSH that fills its list

# How to add, find and remove an element. redis-benchmark puts a number of 12 digits for RANDOM.
RANDOM = "__rand_int__"
TYPES = {
    "hash": ("HSET", "e:{0:012} value", f"HGET big e:{RANDOM}", f"HDEL big e:{RANDOM}"),
    "list": ("RPUSH", "e:{0:012}", "LINDEX big {middle}", "LPOP big"),
    "set": ("SADD", "e:{0:012}", f"SISMEMBER big e:{RANDOM}", f"SREM big e:{RANDOM}"),
    "sorted set": ("ZADD", "{0} e:{0:012}", f"ZSCORE big e:{RANDOM}", f"ZREM big e:{RANDOM}"),
}
PER_COMMAND = 1000
STRIDE = 7919  # prime to the sizes, so that elements come in no order


def send_all(server: Server, commands: Iterator[str], pipeline: int) -> None:
    """Sends inline commands whose replies are numbers."""
    with socket.create_connection((LOOPBACK, server.port), timeout=120) as connection:
        with connection.makefile("rb") as replies:
            while batch := list(islice(commands, pipeline)):
                connection.sendall("".join(f"{command}\r\n" for command in batch).encode())
                for _ in batch:
                    if not (line := replies.readline()).startswith(b":"):
                        raise BenchError(f"{server.name} answered {line!r}")


def ns_per_request(server: Server, requests: int, arguments: list[str]) -> float:
    program = locate(server.settings, "redis-benchmark")
    if not program:
        raise BenchError("redis-benchmark is not installed")
    flags = f"-h {LOOPBACK} -p {server.port} -q -P 16 -n {requests}"
    before = server.cpu_ns()
    command = pinned(CLIENT_CPU, [program, *flags.split(), *arguments])
    done = subprocess.run(command, capture_output=True, text=True, timeout=load.LONGEST_RUN_SECONDS)
    if done.returncode:
        raise BenchError(f"redis-benchmark {arguments} failed: {done.stderr.strip()}")
    return (server.cpu_ns() - before) / requests


def _default_tests(server: Server, table: Table) -> None:
    for test in TESTS + RANGE_TESTS:
        requests = REQUESTS // 50 if test in RANGE_TESTS else REQUESTS
        cost = ns_per_request(server, requests, ["-t", test])
        table.add(f"ns, redis-benchmark's {test.upper()}", server.name, cost)


def _small_hashes(server: Server, table: Table) -> None:
    fields = f"absexp -1 sldexp 12000000000 data {'x' * 32}"
    empty = server.resident()
    send_all(server, (f"HSET key:{i:012} {fields}" for i in range(SMALL_HASHES)), 500)
    size = (server.resident() - empty) / SMALL_HASHES
    table.add("bytes, a hash of three fields", server.name, size)


def commands_filling(kind: str, size: int, key: str = "big") -> list[str]:
    add, element, _, _ = TYPES[kind]
    elements = (element.format(i * STRIDE % size) for i in range(size))
    starts = range(0, size, PER_COMMAND)
    return [f"{add} {key} {' '.join(islice(elements, PER_COMMAND))}" for _ in starts]


def _large(server: Server, table: Table, kind: str, size: int, filling: list[str]) -> None:
    _, _, find, remove = TYPES[kind]
    shape = f"{kind} of {size:,}"
    empty, before = server.resident(), server.cpu_ns()
    send_all(server, iter(filling), 1)
    table.add(f"ns, {shape}: add, in bulk", server.name, (server.cpu_ns() - before) / size)
    growth = server.resident() - empty
    table.add(f"bytes, {shape}: an element", server.name, growth / size)
    find = find.format(middle=size // 2)
    for action, command in (("find", find), ("remove", remove)):
        cost = ns_per_request(server, REQUESTS_TO_LARGE, ["-r", str(size), *command.split()])
        table.add(f"ns, {shape}: {action}", server.name, cost)
    if size == max(SIZES):
        with load.probing(server, 1) as probe:
            admin.call(server, "DEL big")
            time.sleep(AFTERMATH_SECONDS)
        table.add(f"µs, {shape}: stall of DEL", server.name, probe.slowest_ns / 1000)


def collections(settings: Settings, names: list[str]) -> Table:
    table = Table()
    for name in names:
        progress(f"  {name}")
        for measure in (_default_tests, _small_hashes):
            with running(settings, name, ROOMY_MIB) as server:
                measure(server, table)
    for kind in TYPES:
        for size in SIZES:
            progress(f"  a {kind} of {size:,}")
            filling = commands_filling(kind, size)
            for name in names:
                with running(settings, name, ROOMY_MIB) as server:
                    _large(server, table, kind, size, filling)
    return table
