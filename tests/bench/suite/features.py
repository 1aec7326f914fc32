"""Fields that expire, DUMP and RESTORE, loading a dump, and GET under each way of serving it."""

import random
import shutil
import socket
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from . import admin, load, replication
from .collections import RANDOM, TYPES, commands_filling, ns_per_request, send_all
from .run import BenchError, Settings, progress
from .servers import LOOPBACK, Server, free_port, is_ours, running, wait_until
from .stalls import ROOMY_MIB
from .table import Table

Rows = Iterator[tuple[str, float]]

REQUESTS = 200_000
PIPELINE = 16
KEYS = 10_000
DUMPED_BYTES = 200_000_000  # for each row, unless that takes more than REQUESTS
DUMPED_STRINGS = 1_000_000
DUMPED_COLLECTIONS = {10: 10_000, 100: 1000, 10_000: 10}  # by their size; of each type
NEW_CERTIFICATE = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=bench -keyout key -out cert"

FIELD_COMMANDS = (
    f"HSETEX big EX 3600 FIELDS 1 e:{RANDOM} value",
    f"HEXPIRE big 3600 FIELDS 1 e:{RANDOM}",
    f"HGET big e:{RANDOM}",
    f"HTTL big FIELDS 1 e:{RANDOM}",
)


def _expiring_fields(settings: Settings, name: str) -> Rows:
    for size in (10, 10_000):
        with running(settings, name, ROOMY_MIB) as server:
            if not _has_hsetex(server):
                return
            filling = (f"HSETEX big EX 3600 FIELDS 1 e:{i:012} value" for i in range(size))
            send_all(server, filling, 500)
            for words in map(str.split, FIELD_COMMANDS):
                cost = ns_per_request(server, REQUESTS, ["-r", str(size), *words])
                yield f"ns, {words[0]} among {size:,} fields with TTLs", cost


def _has_hsetex(server: Server) -> bool:
    with suppress(BenchError):
        return admin.call(server, "HSETEX probe FIELDS 1 field value") == "1"
    return False


def _repeat(server: Server, words: list[bytes], pipelines: int = 1) -> bytes:
    """Sends any bytes, which redis-benchmark cannot. Returns the last reply's string or status."""
    request = b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%b\r\n" % (len(w), w) for w in words)
    with socket.create_connection((LOOPBACK, server.port), timeout=120) as connection:
        with connection.makefile("rb") as replies:
            for _ in range(pipelines):
                connection.sendall(request * PIPELINE)
                for _ in range(PIPELINE):
                    reply = replies.readline()
                    if reply.startswith(b"$"):
                        reply = replies.read(int(reply[1:]) + 2)
                    elif reply != b"+OK\r\n":
                        raise BenchError(f"{server.name} answered {reply!r}")
    return reply[:-2]


def _dump_and_restore(settings: Settings, name: str) -> Rows:
    with running(settings, name, ROOMY_MIB) as server:
        keys = {}
        for size in (100, 100_000):
            keys[f"a string of {size:,} bytes"] = key = b"string%d" % size
            _repeat(server, [b"SET", key, random.Random(1).randbytes(size)])
        for size in (10, 10_000):
            keys[f"a hash of {size:,}"] = key = b"hash%d" % size
            send_all(server, iter(commands_filling("hash", size, key.decode())), 1)
        for shape, key in keys.items():
            payload = _repeat(server, [b"DUMP", key])
            pipelines = min(REQUESTS, DUMPED_BYTES // len(payload)) // PIPELINE
            for words in ([b"DUMP", key], [b"RESTORE", b"copy", b"0", payload, b"REPLACE"]):
                before = server.cpu_ns()
                _repeat(server, words, pipelines)
                cost = (server.cpu_ns() - before) / (pipelines * PIPELINE)
                yield f"ns, {words[0].decode()} of {shape}", cost


def _fill(server: Server) -> None:
    send_all(server, (f"APPEND key:{i:012} {'x' * load.SMALL_VALUE}" for i in range(KEYS)), 500)


def _get(server: Server, flags: str = "") -> float:
    arguments = [*flags.split(), "-r", str(KEYS), "GET", f"key:{RANDOM}"]
    return ns_per_request(server, 5 * REQUESTS, arguments)


def _gets(settings: Settings, name: str) -> Rows:
    with replication.pair(settings, name, ROOMY_MIB) as (primary, replica):
        _fill(primary)
        yield "ns, GET", _get(primary)
        admin.call(primary, "ACL SETUSER app on >secret ~cart:* ~user:*:name ~key:* +@read")
        yield "ns, GET as a user with three key patterns", _get(primary, "--user app -a secret")
        replication.follow(primary, replica)
        replication.catch_up(primary, replica)
        yield "ns, GET from a replica", _get(replica)


def _get_in_cluster(settings: Settings, name: str) -> Rows:
    bus = "" if is_ours(name) else f"--cluster-port {free_port()}"
    with running(settings, name, ROOMY_MIB, flags=f"--cluster-enabled yes {bus}") as server:
        if not is_ours(name):
            admin.call(server, "CLUSTER ADDSLOTSRANGE 0 16383")
        wait_until(lambda: "cluster_state:ok" in admin.call(server, "CLUSTER INFO"), "the slots")
        _fill(server)
        yield "ns, GET in a cluster of one node", _get(server)


def _get_over_tls(settings: Settings, name: str) -> Rows:
    if not shutil.which("openssl"):
        progress("  leaving out TLS: openssl is not installed")
        return
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(NEW_CERTIFICATE.split(), cwd=folder, check=True, capture_output=True)
        port = free_port()
        files = f"--tls-cert-file {folder}/cert --tls-key-file {folder}/key"
        flags = f"--tls-port {port} --tls-auth-clients no {files}"
        with running(settings, name, ROOMY_MIB, flags=flags) as server:
            _fill(server)
            yield "ns, GET over TLS", _get(replace(server, port=port), "--tls --insecure")


def _write_strings(server: Server) -> None:
    load.fill(server, range(DUMPED_STRINGS))


def _write_collections(server: Server) -> None:
    for kind in TYPES:
        for size, count in DUMPED_COLLECTIONS.items():
            keys = (f"{TYPES[kind][0]}:{size}:{i}" for i in range(count))
            send_all(server, (c for key in keys for c in commands_filling(kind, size, key)), 50)


def _import_ms(settings: Settings, name: str, dump: str, keys: int) -> float:
    with tempfile.TemporaryDirectory() as folder:  # plrud imports each file only once
        copy = shutil.copy(dump, folder)
        flags = f"--import {copy}" if is_ours(name) else f"--dir {folder}"
        with running(settings, name, ROOMY_MIB, flags=flags) as server:
            wait_until(lambda: admin.info(server, "loading", "persistence") == 0, "the dump")
            if admin.key_count(server) != keys:
                raise BenchError(f"{name} has not loaded the whole dump")
            return server.cpu_ns() / 1e6


def _imports(settings: Settings, names: list[str], table: Table) -> None:
    """Debian's Redis writes the dumps, in a version that every server reads."""
    dumps = {"a million strings": _write_strings, "collections of 10 to 10,000": _write_collections}
    for contents, write in dumps.items():
        with tempfile.TemporaryDirectory() as folder:
            with running(settings, "redis", ROOMY_MIB, flags=f"--dir {folder}") as source:
                write(source)
                admin.call(source, "SAVE")
                keys = admin.key_count(source)
            for name in names:
                cost = _import_ms(settings, name, f"{folder}/dump.rdb", keys)
                table.add(f"ms, loading a dump of {contents}", name, cost)


def features(settings: Settings, names: list[str]) -> Table:
    table = Table()
    for name in names:
        progress(f"  {name}")
        for rows in (_expiring_fields, _dump_and_restore, _gets, _get_in_cluster, _get_over_tls):
            for row, cost in rows(settings, name):
                table.add(row, name, cost)
    progress("  loading dumps")
    _imports(settings, names, table)
    return table
