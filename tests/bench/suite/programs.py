"""Measures that run an external benchmark program."""

import csv
import subprocess
from pathlib import Path

from .load import LONGEST_RUN_SECONDS
from .run import BenchError, Settings, progress
from .servers import LOOPBACK, locate, running
from .table import Table

REDIS_BENCHMARK_RUNS = {
    "no pipeline": "-t set,get -r 1000000",
    "-P 16": "-t set,get -r 1000000 -n 1000000 -P 16",
}


def _output_of(command: list[str]) -> str:
    done = subprocess.run(command, capture_output=True, text=True, timeout=LONGEST_RUN_SECONDS)
    if done.returncode:
        raise BenchError(f"{command[0]} failed: {done.stderr.strip()}")
    return done.stdout


def redis_benchmark(settings: Settings, names: list[str]) -> Table:
    table = Table()
    program = locate(settings, "redis-benchmark")
    if not program:
        progress("  redis-benchmark is not installed")
        return table
    for name in names:
        progress(f"  {name}")
        with running(settings, name, 1024, one_core=False) as server:
            command = [program, "-h", LOOPBACK, "-p", str(server.port), "--csv"]
            for label, flags in REDIS_BENCHMARK_RUNS.items():
                for line in csv.DictReader(_output_of(command + flags.split()).splitlines()):
                    table.add(f"{line['test']}, {label}", name, float(line["rps"]) / 1000)
    return table


def _samples_of(program: Path) -> Table:
    """Runs a program that prints a row, a column and a sample on each line."""
    table = Table()
    for row, column, sample in csv.reader(_output_of([str(program)]).splitlines()):
        table.add(row, column, float(sample))
    return table


def store(settings: Settings, names: list[str]) -> Table:
    return _samples_of(settings.bench_dir / "store")


def policies(settings: Settings, names: list[str]) -> Table:
    return _samples_of(settings.bench_dir / "policies")
