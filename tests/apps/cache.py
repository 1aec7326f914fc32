"""A small plrud that keeps its ports and its snapshot file across restarts."""

import redis
from clients.support import servers

from .daemon import Daemon

# The least that plrud accepts.
MAXMEMORY = "16mb"


class Cache(Daemon):
    def __init__(self, program, folder):
        super().__init__(folder / "plrud.log")
        self.program = program
        self.port, self.memcached_port = servers.free_ports(2)
        self.options = ["--bind", servers.LOOPBACK, "--port", self.port, "--memcached-port",
                        self.memcached_port, "--maxmemory", MAXMEMORY, "--threads", 2,
                        "--snapshot-file", folder / "snapshot"]

    def start(self):
        self.spawn([self.program, *self.options], self.port, servers.PING)

    def stop(self):
        self.check_counters()
        servers.stop(self.process)
        assert self.process.returncode == 0, f"plrud ended with status {self.process.returncode}"

    def kill(self):
        self.check_counters()
        self.process.kill()
        self.process.wait()

    def info(self):
        with redis.Redis(servers.LOOPBACK, self.port) as client:
            return client.info("all")

    def check_counters(self):
        """Applications hide their cache's errors. plrud counts them, unknown commands included."""
        info = self.info()
        # redis-py loads a script only after its digest has got NOSCRIPT.
        expected = info.get("cmdstat_script|load", {"calls": 0})["calls"]
        errors = info["total_error_replies"]
        assert errors == expected, f"{errors} error replies, of which {expected} were NOSCRIPT"
        assert info["evicted_clients"] == info["rejected_connections"] == 0, "a client was dropped"
