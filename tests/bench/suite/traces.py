"""Sequences of key numbers to replay."""

import gzip
import itertools
import lzma
import random
from pathlib import Path

from .run import BenchError


def synthetic() -> list[int]:
    """Zipf(0.9) requests for 200,000 keys, with a scan of keys seen only once after each 45,000."""
    generator = random.Random(1)
    popular = range(200_000)
    weights = list(itertools.accumulate((rank + 1) ** -0.9 for rank in popular))
    unseen = itertools.count(popular.stop)
    trace = []
    for _ in range(8):
        trace += generator.choices(popular, cum_weights=weights, k=45_000)
        trace += itertools.islice(unseen, 5_000)
    return trace


def from_file(path: Path) -> list[int]:
    """The first word of each line is a key. The file may be compressed with xz or gzip."""
    content = path.read_bytes()
    if path.suffix == ".xz":
        content = lzma.decompress(content)
    elif path.suffix == ".gz":
        content = gzip.decompress(content)
    numbers: dict[bytes, int] = {}
    lines = map(bytes.split, content.splitlines())
    trace = [numbers.setdefault(words[0], len(numbers)) for words in lines if words]
    if not trace:
        raise BenchError(f"{path} holds no keys")
    return trace
