"""A server process that logs to a file, and does not outlive its `with` block."""

import subprocess

from clients.support import servers


class Daemon:
    def __init__(self, log):
        self.log = log
        self.process = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process:
            servers.stop(self.process)

    def spawn(self, command, port, probe, environment=None):
        with self.log.open("a") as log:
            self.process = subprocess.Popen([*map(str, command)], env=environment,
                                            stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        assert servers.becomes_ready(self.process, port, probe), f"{command[0]} did not start"
