"""Drives the load generator in ../load."""

import json
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from .run import KIB, BenchError
from .servers import CLIENT_CPU, Kind, Server, is_ours, pinned

KEY_BYTES = 16
SMALL_VALUE = 32
LONGEST_RUN_SECONDS = 1800


@dataclass(frozen=True)
class Result:
    gets: int
    hits: int
    sets: int
    refused: int
    deliveries: int
    seconds: float
    server_cpu_seconds: float
    p50_ns: int
    p99_ns: int
    p999_ns: int
    slowest_ns: int

    @property
    def keys_per_cpu_second(self) -> float:
        return (self.gets + self.sets) / self.server_cpu_seconds


def _command(server: Server, workload: str, **settings: int) -> list[str]:
    program = str(server.settings.bench_dir / "load")
    protocol = "memcached" if server.kind is Kind.MEMCACHED else "resp"
    settings.update(port=server.port, server_pid=server.pid)
    words = (f"{name}={value:d}" for name, value in settings.items())
    return pinned(CLIENT_CPU, [program, protocol, workload, *words])


def _result(server: Server, status: int, output: str) -> Result:
    if status:
        raise BenchError(f"the load on {server.name} failed")
    result = Result(**json.loads(output))
    if result.refused and is_ours(server.name):
        raise BenchError(f"{server.name} refused {result.refused} writes instead of evicting")
    return result


def _run(server: Server, workload: str, given: bytes = b"", /, **settings: int) -> Result:
    done = subprocess.run(
        _command(server, workload, **settings),
        input=given,
        stdout=subprocess.PIPE,
        timeout=LONGEST_RUN_SECONDS,
    )
    return _result(server, done.returncode, done.stdout.decode())


def _batches_of(value_bytes: int) -> dict[str, int]:
    return {"value_bytes": value_bytes, "pipeline": min(64, 1 + 64 * KIB // value_bytes)}


def fill(server: Server, keys: range, value_bytes: int = SMALL_VALUE, deadline: int = 0) -> Result:
    batches = _batches_of(value_bytes)
    return _run(server, "fill", first=keys.start, keys=len(keys), deadline=deadline, **batches)


def read(server: Server, keys: range, value_bytes: int) -> Result:
    return _run(server, "read", first=keys.start, keys=len(keys), **_batches_of(value_bytes))


def replay(
    server: Server, trace: list[int] | range, value_bytes: int, tracking: bool = False
) -> Result:
    text = "\n".join(map(str, trace)).encode()
    return _run(server, "replay", text, tracking=tracking, **_batches_of(value_bytes))


def aside(server: Server, values: list[bytes], **settings: int) -> Result:
    """Cache-aside traffic, in which the keys take the values in turn."""
    longest = max(values, key=len)
    ordered = [longest, *(value for value in values if value is not longest)]
    given = b"".join(b"%d\n%b" % (len(value), value) for value in ordered)
    return _run(server, "aside", given, given_values=len(ordered), **settings)


def publish(server: Server, subscribers: int, messages: int, pipeline: int) -> Result:
    return _run(server, "publish", connections=subscribers, messages=messages, pipeline=pipeline)


def mix(server: Server, seconds: float, **settings: int) -> Result:
    """Random keys, none of which may be missing."""
    result = _run(server, "mix", milliseconds=round(seconds * 1000), **settings)
    if result.hits != result.gets:
        raise BenchError(f"{server.name} lost keys that fit in its memory")
    return result


@dataclass
class Probe:
    slowest_ns: int = 0


@contextmanager
def probing(server: Server, keys: int) -> Iterator[Probe]:
    """Times another client's reads for as long as the block runs."""
    command = _command(server, "probe", keys=keys, milliseconds=LONGEST_RUN_SECONDS * 1000)
    probe = Probe()
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        assert process.stdout
        process.stdout.readline()  # it has connected
        yield probe
        output, _ = process.communicate()
    probe.slowest_ns = _result(server, process.returncode, output).slowest_ns
