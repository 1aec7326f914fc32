"""What compression costs: server CPU, and the time that another client waits."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from . import admin, corpus
from .client import KEY, Client, connected
from .run import MIB, BenchError, Settings, progress
from .servers import CLIENT_CPU, running
from .stalls import StallRun
from .table import Table

CPU_LIMIT_MIB = 64
PIPELINE = 64
SAMPLES_PER_ROUND = 5  # short samples in turn, since the difference may be a few percent
SAMPLE_BYTES = 16 * MIB
MIN_HIT_SHARE = 0.95  # a miss costs less than a hit

STALL_LIMIT_MIB = 512
LARGE_MIB = (1, 8, 32)
LARGE_TOTAL_MIB = 96  # of each size
SUFFIX = b"appended"
BYTES_PER_KIND = 32 * MIB


@contextmanager
def _on_client_cpu() -> Iterator[None]:
    """This process is the writer, and would delay the server if they shared a CPU."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {CLIENT_CPU})
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def _fill(client: Client) -> int:
    """Writes until keys are evicted, and returns the first unused key number."""
    keys = range(0)
    while not admin.info(client.server, "evicted_keys"):
        keys = client.keys_filling(SAMPLE_BYTES, first=keys.stop)
        client.write(keys)
    return keys.stop


def _sample_cpu(client: Client, keys: range, kind: str, table: Table) -> None:
    """Each key is read only once, so that none becomes plain for being read often."""
    server = client.server
    before = server.cpu_ns()
    client.write(keys)
    written = server.cpu_ns()
    if len(client.read(keys)) < MIN_HIT_SHARE * len(keys):
        raise BenchError(f"{server.name} evicted new keys, so its reads are not comparable")
    table.add(f"ns, SET that evicts, {kind}", server.name, (written - before) / len(keys))
    table.add(f"ns, GET, {kind}", server.name, (server.cpu_ns() - written) / len(keys))


def _cpu(settings: Settings, names: list[str], kind: str, table: Table) -> None:
    progress(f"  CPU for {kind}")
    values = corpus.values(settings, kind)
    with ExitStack() as stack:
        servers = [stack.enter_context(running(settings, name, CPU_LIMIT_MIB)) for name in names]
        clients = [stack.enter_context(connected(server, values)) for server in servers]
        keys = range(max(map(_fill, clients)))
        for _ in range(settings.rounds * SAMPLES_PER_ROUND):
            keys = clients[0].keys_filling(SAMPLE_BYTES, first=keys.stop)
            for client in clients:
                client.pipeline = PIPELINE
                _sample_cpu(client, keys, kind, table)


class CompressionRun(StallRun):
    """One server's column of the table."""

    def run(self) -> None:
        progress(f"  {self.server.name}: filling {STALL_LIMIT_MIB} MiB with pages")
        with connected(self.server, corpus.values(self.server.settings, "pages")) as client:
            self.next_key = _fill(client)
        with self.timing("ms, idle: the machine's own noise"):
            time.sleep(1)
        for mib in LARGE_MIB:
            self.large_values(mib)
        self.changing_data()

    def new_keys(self, count: int) -> range:
        self.next_key += count
        return range(self.next_key - count, self.next_key)

    def large_values(self, mib: int) -> None:
        """The values leave room for their number and the suffix within `mib`."""
        text = b"\n".join(corpus.values(self.server.settings, "records"))
        size = mib * MIB - 64
        keys = self.new_keys(LARGE_TOTAL_MIB // mib)
        with connected(self.server, [(text * (1 + size // len(text)))[:size]]) as client:
            with self.timing(f"ms, SET of {mib} MiB"):
                client.write(keys)
            with self.timing(f"ms, GET of {mib} MiB"):
                kept = client.read(keys)
            with self.timing(f"ms, APPEND to {mib} MiB"):
                for number in kept:
                    admin.call(self.server, (b"APPEND %b %b" % (KEY % number, SUFFIX)).decode())
            kept = client.read(kept, SUFFIX)
        self.table.add(f"percent kept, of {mib} MiB", self.server.name, 100 * len(kept) / len(keys))

    def changing_data(self) -> None:
        before = admin.info(self.server, "compression_dictionaries_trained")
        kinds = [corpus.values(self.server.settings, kind) for kind in corpus.REAL_KINDS]
        with self.timing("ms, the kind of data changes"):
            for values in kinds:
                with connected(self.server, values) as client:
                    client.pipeline = min(client.pipeline, PIPELINE)
                    client.write(self.new_keys(len(client.keys_filling(BYTES_PER_KIND))))
        trained = admin.info(self.server, "compression_dictionaries_trained") - before
        self.table.add("dictionaries trained meanwhile", self.server.name, trained)


def compression(settings: Settings, names: list[str]) -> Table:
    table = Table()
    with _on_client_cpu():
        for kind in ("records", "noise"):
            _cpu(settings, names, kind, table)
        for name in names:
            with running(settings, name, STALL_LIMIT_MIB) as server:
                CompressionRun(server, table).run()
    return table
