"""The servers that can be measured, and how each is started and stopped.

A server is named `product` or `product:variant`. The variant is an eviction policy, or for the
floor its way of doing I/O. A measure may add a column for a server with `+option` after its name.
"""

import ctypes
import os
import shlex
import shutil
import socket
import subprocess
import tempfile
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from enum import Enum, auto
from pathlib import Path

from .run import KIB, BenchError, Settings, progress

LOOPBACK = "127.0.0.1"
SERVER_CPU = min(os.sched_getaffinity(0))
CLIENT_CPU = max(os.sched_getaffinity(0))


class Kind(Enum):
    REDIS = auto()  # has Redis's administrative commands too
    RESP = auto()
    MEMCACHED = auto()
    FLOOR = auto()  # stores nothing, and answers only GET


@dataclass(frozen=True)
class Product:
    kind: Kind
    program: str
    flags: str
    one_thread: str = ""
    max_clients: str = ""
    default_variant: str = ""


COMMON_FLAGS = "--bind {host} --port {port} --maxmemory {mib}mb --maxmemory-policy {variant}"
LIKE_REDIS = {
    "flags": COMMON_FLAGS + " --save '' --appendonly no",
    "max_clients": "--maxclients {clients}",
    "default_variant": "allkeys-lru",
}
PRODUCTS = {
    "plrud": Product(
        Kind.REDIS,
        "{build}/plrud",
        COMMON_FLAGS,
        one_thread="--threads 1",
        max_clients="--maxclients {clients}",
        default_variant="plrum",
    ),
    "redis": Product(Kind.REDIS, "redis-server", **LIKE_REDIS),
    "redis8": Product(Kind.REDIS, "redis8-server", **LIKE_REDIS),
    "valkey": Product(Kind.REDIS, "valkey-server", **LIKE_REDIS),
    "memcached": Product(
        Kind.MEMCACHED,
        "memcached",
        "-l {host} -p {port} -m {mib} -U 0 -u nobody",
        one_thread="-t 1",
        max_clients="-c {clients}",
    ),
    "pogocache": Product(
        Kind.RESP,
        "pogocache",
        "-h {host} -p {port} --maxmemory {mib}mb",
        one_thread="--threads 1",
        max_clients="--maxconns {clients}",
    ),
    "floor": Product(
        Kind.FLOOR, "{build}/bench/floor", "{port} {variant}", default_variant="plain"
    ),
}

# The same server through its other port. It is measured only when it is asked for by name.
AS_MEMCACHED = "plrud-memcached"
PRODUCTS[AS_MEMCACHED] = replace(
    PRODUCTS["plrud"],
    kind=Kind.MEMCACHED,
    flags=COMMON_FLAGS.replace("--port", "--port 0 --memcached-port"),
)


@dataclass(frozen=True)
class Option:
    products: tuple[str, ...]
    flags: str


NO_COMPRESSION = "no-compression"
ACTIVE_DEFRAG = "activedefrag"
TWO_THREADS = "two-threads"
FOUR_THREADS = "four-threads"
MANY_SHARDS = "shards"
CLIENT_ZLIB = "zlib"
OPTIONS = {
    CLIENT_ZLIB: Option(("redis", "redis8", "valkey"), ""),  # see Server.as_sent()
    NO_COMPRESSION: Option(("plrud", AS_MEMCACHED), "--compression no"),
    TWO_THREADS: Option(("plrud",), "--threads 2"),
    FOUR_THREADS: Option(("plrud",), "--threads 4 --shards 128"),
    MANY_SHARDS: Option(("plrud",), "--shards {shards}"),
    # By default it waits for 100 MB of waste, which is more than most of these caches hold.
    ACTIVE_DEFRAG: Option(
        ("redis", "redis8", "valkey"), "--activedefrag yes --active-defrag-ignore-bytes 1mb"
    ),
}


def _parse(name: str) -> tuple[str, str, str]:
    """The product, variant and option."""
    server, _, option = name.partition("+")
    product, _, variant = server.partition(":")
    return product, variant, option


def product_of(name: str) -> Product:
    return PRODUCTS[_parse(name)[0]]


def is_ours(name: str) -> bool:
    return product_of(name) is PRODUCTS["plrud"]


def as_memcached(name: str) -> str:
    """The name under which a server speaks memcached's protocol."""
    return name.replace("plrud", AS_MEMCACHED, 1) if is_ours(name) else name


def locate(settings: Settings, program: str) -> str | None:
    path = os.pathsep.join([*os.get_exec_path(), str(settings.build / "peers")])
    found = shutil.which(program.format(build=settings.build), path=path)
    return found and os.path.abspath(found)


def pinned(cpu: int, command: list[str]) -> list[str]:
    return ["taskset", "--cpu-list", str(cpu), *command]


def wait_until(condition: Callable[[], bool], what: str, seconds: float = 120) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise BenchError(f"timed out after waiting {seconds:g} s for {what}")
        time.sleep(0.02)


@dataclass(frozen=True)
class Server:
    name: str
    pid: int
    port: int
    settings: Settings

    @property
    def kind(self) -> Kind:
        return product_of(self.name).kind

    def as_sent(self, values: list[bytes]) -> list[bytes]:
        """What this column's client stores for these values."""
        return list(map(zlib.compress, values)) if _parse(self.name)[2] == CLIENT_ZLIB else values

    def resident(self) -> int:
        return kernel_bytes(f"/proc/{self.pid}/status", "VmRSS")

    def peak_resident(self) -> int:
        return kernel_bytes(f"/proc/{self.pid}/status", "VmHWM")

    def cpu_ns(self) -> int:
        clock = ctypes.c_int()
        if ctypes.CDLL(None).clock_getcpuclockid(self.pid, ctypes.byref(clock)):
            raise BenchError(f"{self.name} has exited")
        return time.clock_gettime_ns(clock.value)


def kernel_bytes(path: str, field: str) -> int:
    for line in Path(path).read_text().splitlines():
        if line.startswith(f"{field}:"):
            return int(line.split()[1]) * KIB
    raise BenchError(f"{path} has no {field}")


def free_port() -> int:
    with socket.socket() as holder:
        holder.bind((LOOPBACK, 0))
        return int(holder.getsockname()[1])


def _is_listening(port: int) -> bool:
    with socket.socket() as caller:
        return caller.connect_ex((LOOPBACK, port)) == 0


def _command(
    settings: Settings, name: str, port: int, mib: int, clients: int, one_core: bool, cpu: int
) -> list[str]:
    product = product_of(name)
    program = locate(settings, product.program)
    if not program:
        raise BenchError(f"{name} is not installed")
    _, variant, option = _parse(name)
    flags = " ".join(
        [
            product.flags,
            product.one_thread if one_core else "",
            product.max_clients if clients else "",
            OPTIONS[option].flags if option else "",
        ]
    )
    variant = variant or product.default_variant
    shards = max(min(64, mib // 8), min(256, mib // 128))  # the default for 16 threads
    command = [program] + [
        word.format(
            host=LOOPBACK, port=port, mib=mib, clients=clients, variant=variant, shards=shards
        )
        for word in shlex.split(flags)
    ]
    return pinned(cpu, command) if one_core else command


@contextmanager
def running(
    settings: Settings,
    name: str,
    mib: int,
    *,
    clients: int = 0,
    one_core: bool = True,
    cpu: int = SERVER_CPU,
    env: dict[str, str] | None = None,
    flags: str = "",
) -> Iterator[Server]:
    """A fresh server with a limit of `mib`. `clients` replaces its own limit on connections,
    `env` is added to its environment, and `flags` to its command line."""
    port = free_port()
    command = _command(settings, name, port, mib, clients, one_core, cpu) + shlex.split(flags)
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(
            command, cwd=scratch, stdout=log, stderr=log, env=os.environ | (env or {})
        )
        try:
            wait_until(lambda: process.poll() is not None or _is_listening(port), name, 10)
            if process.returncode is not None:
                log.seek(0)
                raise BenchError(f"{name} did not start: {log.read().strip()}")
            yield Server(name, process.pid, port, settings)
        finally:
            process.kill()
            process.wait()


def _starts(settings: Settings, name: str) -> bool:
    try:
        with running(settings, name, mib=64):
            return True
    except BenchError:
        return False


def with_options(settings: Settings, names: list[str], options: tuple[str, ...]) -> list[str]:
    """Each server, and then the same with each option that it has. Debian's Redis cannot
    defragment, because it is built with the system's jemalloc."""
    columns = []
    for name in names:
        columns.append(name)
        for option in options:
            if _parse(name)[0] not in OPTIONS[option].products:
                continue
            if _starts(settings, f"{name}+{option}"):
                columns.append(f"{name}+{option}")
            else:
                progress(f"  leaving out {name}+{option}: this build does not start with it")
    return columns


def usable(settings: Settings) -> list[str]:
    """Every server that is installed and starts. Containers often forbid io_uring."""
    names = [name for name, product in PRODUCTS.items() if locate(settings, product.program)]
    names = [name for name in names if name != AS_MEMCACHED]
    return [*names, "floor:uring"] if _starts(settings, "floor:uring") else names
