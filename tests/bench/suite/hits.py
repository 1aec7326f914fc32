"""Miss ratios at equal resident memory, which is not the same as equal limits."""

from collections.abc import Callable
from dataclasses import dataclass

from . import corpus, load, traces
from .client import connected
from .run import MIB, BenchError, Settings, progress
from .servers import Server, is_ours, running
from .table import Table

ATTEMPTS = 4
CLOSE_ENOUGH_MIB = 0.75
TOLERATED_EXCESS = 0.1  # a server further over the target is not comparable, and is left out
MIN_LIMIT_MIB = 2
WINDOW = 32  # reads in one pipeline, with real values


@dataclass(frozen=True)
class Outcome:
    miss_percent: float
    cpu_ns_per_read: float
    peak_mib: float


Replay = Callable[[Server, list[int]], int]  # returns the number of misses


def _replay_noise(server: Server, trace: list[int]) -> int:
    result = load.replay(server, trace, server.settings.trace_value_bytes)
    return result.gets - result.hits


def _replay_records(server: Server, trace: list[int]) -> int:
    """A key that misses twice in a window counts once, as it would without pipelining."""
    misses = 0
    with connected(server, corpus.values(server.settings, "records")) as client:
        for at in range(0, len(trace), WINDOW):
            window = trace[at:at + WINDOW]
            found = set(client.read(window))
            missing = [key for key in dict.fromkeys(window) if key not in found]
            client.write(missing)
            misses += len(missing)
    return misses


def _in_equal_memory(settings: Settings, name: str, replay: Replay, trace: list[int]) -> Outcome:
    target = limit = settings.trace_mib
    for _ in range(ATTEMPTS):
        progress(f"  {name}: a limit of {limit} MiB")
        with running(settings, name, limit) as server:
            misses = replay(server, trace)
            cpu_ns, peak = server.cpu_ns(), server.peak_resident() / MIB
        if is_ours(name) and peak > target:
            raise BenchError(f"{name} used {peak:.1f} MiB under a limit of {target}")
        if is_ours(name) or abs(peak - target) <= CLOSE_ENOUGH_MIB or limit == MIN_LIMIT_MIB:
            break
        # A MiB of limit costs more than a MiB of memory in a server that is far over it.
        damping = min(1, limit / peak + 0.25)
        limit = max(MIN_LIMIT_MIB, limit - round((peak - target) * damping))
    return Outcome(100 * misses / len(trace), cpu_ns / len(trace), peak)


def _compare(settings: Settings, names: list[str], replay: Replay, values: str) -> Table:
    table = Table()
    trace = traces.from_file(settings.trace) if settings.trace else traces.synthetic()
    source = settings.trace.name if settings.trace else "Zipf with scans"
    for name in names:
        outcome = _in_equal_memory(settings, name, replay, trace)
        if outcome.peak_mib <= settings.trace_mib * (1 + TOLERATED_EXCESS):
            table.add(f"misses, percent ({source}, {values})", name, outcome.miss_percent)
            table.add("server CPU per read, with refills, ns", name, outcome.cpu_ns_per_read)
        table.add("peak resident, MiB", name, outcome.peak_mib)
    return table


def hits(settings: Settings, names: list[str]) -> Table:
    return _compare(settings, names, _replay_noise, f"{settings.trace_value_bytes:,}-byte values")


def real_hits(settings: Settings, names: list[str]) -> Table:
    return _compare(settings, names, _replay_records, "package records as JSON")
