"""A relay that passes RESP through unchanged, and keeps the text of every error reply."""

import socket
import socketserver
import threading
from contextlib import suppress

from .servers import LOOPBACK

# Only these types have a payload. The elements of an aggregate just follow, line by line.
BULK_TYPES = (b"$", b"=", b"!")


def relay_requests(client, server):
    with suppress(OSError):
        while data := client.recv(65536):
            server.sendall(data)
    with suppress(OSError):
        server.shutdown(socket.SHUT_WR)


def relay_replies(server, client, errors):
    with suppress(OSError), server.makefile("rb") as replies:
        for line in replies:
            kind, text = line[:1], line[1:].rstrip()
            payload = replies.read(int(text) + 2) if kind in BULK_TYPES and text != b"-1" else b""
            if kind in (b"-", b"!"):
                errors.append((payload.rstrip() or text).decode(errors="replace"))
            client.sendall(line + payload)


class Relay(socketserver.BaseRequestHandler):
    def handle(self):
        client, tap = self.request, self.server
        with socket.create_connection((LOOPBACK, tap.server_port)) as server:
            for end in client, server:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=relay_requests, args=(client, server), daemon=True).start()
            relay_replies(server, client, tap.errors)


class Tap(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, server_port):
        super().__init__((LOOPBACK, 0), Relay)
        self.server_port = server_port
        self.port = self.server_address[1]
        self.errors = []

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
