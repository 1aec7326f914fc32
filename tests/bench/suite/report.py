"""Prints a measure's table, and saves it with what is needed to judge it later."""

import json
import os
import platform
from dataclasses import asdict
from datetime import datetime, timezone
from pathlib import Path

from . import chart
from .measures import Measure
from .run import Settings
from .table import Table


def machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    cpus = len(os.sched_getaffinity(0))
    return f"{next(models, platform.machine())}, {cpus} CPUs, Linux {platform.release()}"


def publish(settings: Settings, measure: Measure, table: Table) -> None:
    caption = f"{measure.unit}: {measure.conditions}."
    markdown = f"{caption}\n\n{table.markdown(measure.decimals)}\n"
    record = {
        "caption": caption,
        "taken": datetime.now(timezone.utc).isoformat(timespec="seconds"),
        "machine": machine(),
        "settings": asdict(settings),
        "figures": table.figures(),
        "samples": table.samples,
    }
    files = {"md": markdown, "json": json.dumps(record, indent=2, default=str) + "\n"}
    if measure.charted:
        files["svg"] = chart.svg(table, measure.unit)
    for extension, content in files.items():
        (settings.bench_dir / f"{measure.name}.{extension}").write_text(content)
    print(f"\n### {measure.name}\n\n{markdown}", flush=True)
