"""Miss ratios at equal resident memory, which is not the same as equal limits."""

from . import load, traces
from .run import MIB, BenchError, Settings, progress
from .servers import is_ours, running
from .table import Table

ATTEMPTS = 4
CLOSE_ENOUGH_MIB = 0.75
TOLERATED_EXCESS = 0.1  # a server further over the target is not comparable, and is left out
MIN_LIMIT_MIB = 2


def _replay(settings: Settings, name: str, trace: list[int], mib: int) -> tuple[float, float]:
    """The percentage of misses, and the peak resident MiB."""
    progress(f"  {name}: a limit of {mib} MiB")
    with running(settings, name, mib) as server:
        result = load.replay(server, trace, settings.trace_value_bytes)
        return 100 - 100 * result.hits / result.gets, server.peak_resident() / MIB


def _replay_in_equal_memory(settings: Settings, name: str, trace: list[int]) -> tuple[float, float]:
    target = limit = settings.trace_mib
    for _ in range(ATTEMPTS):
        misses, peak = _replay(settings, name, trace, limit)
        if is_ours(name) and peak > target:
            raise BenchError(f"{name} used {peak:.1f} MiB under a limit of {target}")
        if is_ours(name) or abs(peak - target) <= CLOSE_ENOUGH_MIB or limit == MIN_LIMIT_MIB:
            break
        # A MiB of limit costs more than a MiB of memory in a server that is far over it.
        damping = min(1, limit / peak + 0.25)
        limit = max(MIN_LIMIT_MIB, limit - round((peak - target) * damping))
    return misses, peak


def hits(settings: Settings, names: list[str]) -> Table:
    table = Table()
    trace = traces.from_file(settings.trace) if settings.trace else traces.synthetic()
    source = settings.trace.name if settings.trace else "Zipf with scans"
    row = f"misses, percent ({source}, {settings.trace_value_bytes:,}-byte values)"
    for name in names:
        misses, peak = _replay_in_equal_memory(settings, name, trace)
        if peak <= settings.trace_mib * (1 + TOLERATED_EXCESS):
            table.add(row, name, misses)
        table.add("peak resident, MiB", name, peak)
    return table
