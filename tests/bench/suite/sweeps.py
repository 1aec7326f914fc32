"""The longest that one client waits while another has the server go through all its keys."""

import socket
import time

from . import admin, load
from .run import MIB, BenchError
from .servers import LOOPBACK, Server, is_ours, wait_until
from .stalls import StallRun

SECONDS_PER_MILLION_KEYS = 0.5  # for a change of policy, which may go on after its reply


def count_listed(server: Server, pattern: str) -> int:
    """Sends KEYS, and reads the reply without parsing it, so as to leave the CPU to the probe."""
    with socket.create_connection((LOOPBACK, server.port), timeout=120) as connection:
        connection.sendall(f"KEYS {pattern}\r\n".encode())
        with connection.makefile("rb") as replies:
            header = replies.readline().decode().rstrip()
            if not header.startswith("*"):
                raise BenchError(f"{server.name} answered KEYS with {header!r}")
            count = int(header[1:])
            left = count * (len(f"${load.KEY_BYTES}\r\n\r\n") + load.KEY_BYTES)
            while left:
                part = replies.read1(min(left, MIB // 16))
                if not part:
                    raise BenchError(f"{server.name} hung up during its reply to KEYS")
                left -= len(part)
    return count


class SweepRun(StallRun):
    """One server's column of the table."""

    def run(self) -> None:
        count = len(self.all_keys)
        tenth = len(self.all_keys[7::10])
        load.fill(self.server, self.all_keys)
        with self.timing("idle: the machine's own noise"):
            time.sleep(3)
        self.list_keys("none", "other:*", 0)
        self.list_keys("a tenth", "key:*7", tenth)
        self.list_keys("all", "*", count)
        policies = ["s3-clock", "lru", "plrum"] if is_ours(self.server.name) else ["allkeys-lfu"]
        with self.timing(f"changing the policy of {count:,} keys"):
            for policy in policies:
                admin.call(self.server, f"CONFIG SET maxmemory-policy {policy}")
                time.sleep(SECONDS_PER_MILLION_KEYS * count / 1e6)
        if is_ours(self.server.name):
            self.flush_matching("a tenth", "key:*7", count - tenth)
            self.flush_matching("the rest", "key:*", 0)

    def list_keys(self, share: str, pattern: str, expected: int) -> None:
        with self.timing(f"KEYS that matches {share} of {len(self.all_keys):,} keys"):
            listed = count_listed(self.server, pattern)
        if listed != expected:
            raise BenchError(f"{self.server.name} listed {listed} keys, not {expected}")

    def flush_matching(self, share: str, pattern: str, left: int) -> None:
        with self.timing(f"FLUSHMATCH of {share}"):
            admin.call(self.server, f"FLUSHMATCH {pattern}")
            wait_until(lambda: admin.key_count(self.server) == left, "the keys to be removed")
