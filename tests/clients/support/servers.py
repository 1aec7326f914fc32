"""The servers that a case can run against. Each is a context that yields the port to use."""

import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

LOOPBACK = "127.0.0.1"
PATIENCE_SECONDS = 20

# A request, and how a ready server's reply begins.
PING = (b"PING\r\n", b"+PONG")
VERSION = (b"version\r\n", b"VERSION ")


class ServerError(Exception):
    pass


def free_ports(count):
    with ExitStack() as held:
        return [held.enter_context(socket.create_server((LOOPBACK, 0))).getsockname()[1]
                for _ in range(count)]


def answers(port, probe):
    request, reply = probe
    try:
        with socket.create_connection((LOOPBACK, port), PATIENCE_SECONDS) as connection:
            connection.sendall(request)
            return connection.recv(256).startswith(reply)
    except OSError:
        return False


def becomes_ready(process, port, probe):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        if answers(port, probe):
            return True
        time.sleep(0.01)
    return False


def stop(process):
    process.terminate()
    try:
        process.wait(PATIENCE_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


@contextmanager
def serving(program, options, port, probe):
    command = [Path(program).absolute(), *map(str, options)]
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        def failure(what):
            log.seek(0)
            return ServerError(f"{program} {what}\n{log.read()}")

        process = subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL,
                                   stdout=log, stderr=log)
        try:
            if not becomes_ready(process, port, probe):
                raise failure("did not become ready")
            try:
                yield port
            finally:
                # If the client failed too, this is the cause.
                if not answers(port, probe):
                    raise failure("stopped answering")
        finally:
            stop(process)
        if process.returncode != 0:
            raise failure(f"ended with status {process.returncode}")


def resp_options(port):
    return ["--bind", LOOPBACK, "--port", port, "--maxmemory", "128mb"]


def plrud(program, options):
    [port] = free_ports(1)
    return serving(program, resp_options(port) + options, port, PING)


def plrud_as_memcached(program):
    resp_port, port = free_ports(2)
    return serving(program, resp_options(resp_port) + ["--memcached-port", port], port, VERSION)


def redis(program, options):
    [port] = free_ports(1)
    return serving(program, resp_options(port) + ["--save", ""] + options, port, PING)


def memcached(program):
    [port] = free_ports(1)
    return serving(program, ["-l", LOOPBACK, "-p", port, "-U", 0, "-u", "nobody"], port, VERSION)
