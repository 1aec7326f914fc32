"""Real values, made from Debian's list of packages and from PostgreSQL's manual."""

import itertools
import json
import random
import shutil
import subprocess
from collections.abc import Callable
from functools import cache
from pathlib import Path

from .run import BenchError, Settings

PACKAGES_SCRIPT = Path(__file__).resolve().parents[3] / ".ci/packages"
MANUAL = "postgresql-doc-15"
SUMMARY_FIELDS = "Package Version Architecture Description Section Priority Size".split()
NOISE_VALUES = 60_000
NOISE_BYTES = 500


@cache
def _packages() -> list[dict[str, str]]:
    if not shutil.which("apt-cache"):
        raise BenchError("real values come from apt-cache, which is not installed")
    listing = subprocess.run(["apt-cache", "dumpavail"], stdout=subprocess.PIPE).stdout.decode()
    packages = []
    for paragraph in listing.replace("\n ", " ").split("\n\n"):
        lines = (line.partition(": ") for line in paragraph.splitlines())
        if fields := {name: text for name, colon, text in lines if colon and name != "Maintainer"}:
            packages.append(fields)
    if not packages:
        raise BenchError("apt-cache lists no packages: run apt-get update")
    return packages


def _summaries(settings: Settings) -> list[bytes]:
    summaries = ({name: package.get(name) for name in SUMMARY_FIELDS} for package in _packages())
    return [json.dumps(summary).encode() for summary in summaries]


def _records(settings: Settings) -> list[bytes]:
    return [json.dumps(package).encode() for package in _packages()]


def _php_serialize(fields: dict[str, str]) -> bytes:
    strings = map(str.encode, itertools.chain.from_iterable(fields.items()))
    return b"a:%d:{%b}" % (len(fields), b"".join(b's:%d:"%b";' % (len(s), s) for s in strings))


def _php(settings: Settings) -> list[bytes]:
    return [_php_serialize(package) for package in _packages()]


def _pages(settings: Settings) -> list[bytes]:
    root = settings.build / "peers" / f"{MANUAL}.root"
    folder = root / "usr/share/doc" / MANUAL / "html"
    if not folder.exists():
        unpack = [str(PACKAGES_SCRIPT), "unpack", MANUAL, str(root)]
        done = subprocess.run(unpack, capture_output=True, text=True)
        if done.returncode:
            raise BenchError(f"cannot unpack {MANUAL} into {root}: {done.stderr.strip()}")
    return [page.read_bytes() for page in sorted(folder.glob("*.html"))]


def _noise(settings: Settings) -> list[bytes]:
    generator = random.Random(1)
    return [generator.randbytes(NOISE_BYTES) for _ in range(NOISE_VALUES)]


def _mix(settings: Settings) -> list[bytes]:
    """The same number of bytes of each real kind."""
    kinds = [values(settings, kind) for kind in REAL_KINDS]
    share = min(sum(map(len, kind)) for kind in kinds)
    return [
        value
        for kind in kinds
        for value, total in zip(kind, itertools.accumulate(map(len, kind)))
        if total <= share
    ]


REAL_KINDS: dict[str, Callable[[Settings], list[bytes]]] = {
    "summaries": _summaries,
    "records": _records,
    "php": _php,
    "pages": _pages,
}
KINDS = {**REAL_KINDS, "noise": _noise, "mix": _mix}


@cache
def values(settings: Settings, kind: str) -> list[bytes]:
    """Shuffled, because neighbours in Debian's list are more alike than those in a cache."""
    found = KINDS[kind](settings)
    random.Random(1).shuffle(found)
    return found


def mean_bytes(sample: list[bytes]) -> int:
    return sum(map(len, sample)) // len(sample)
