"""The sockets of an rtl_tcp server, on a thread that never waits for any one client."""

import selectors
import socket
import threading
import time
from contextlib import suppress

from ..errors import InputError
from ..recordings.radios.address import joined
from ..recordings.radios.steering import reason_of
from .client import Client

LOOPBACK = "127.0.0.1"
MAX_CLIENTS = 16
TICK_SECONDS = 0.01  # between looks at the sockets, however much a client sends
SEND_BYTES = 2**20  # that the system may hold for a client
DRAIN_SECONDS = 2.0


class Server:
    """Source N is on `port` + N. With the port 0, the system chooses the first."""

    def __init__(self, host: str, port: int, sources: int) -> None:
        self.host, self.warnings = host, list[str]()
        self.clients: tuple[Client, ...] = ()
        self.visits = self._dropped = 0
        self._listeners = {self._listen(port): 0}
        self.port = next(iter(self._listeners)).getsockname()[1]
        for source in range(1, sources):
            try:
                self._listeners[self._listen(self.port + source)] = source
            except InputError as error:
                self.warnings.append(f"Source {source} is not served. {error}")
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def dropped(self) -> int:
        """The samples that clients did not take in time."""
        return self._dropped + sum(client.dropped for client in self.clients)

    def close(self, drain: bool = False) -> None:
        deadline = time.monotonic() + DRAIN_SECONDS * drain
        while any(each.has_output for each in self.clients) and time.monotonic() < deadline:
            time.sleep(TICK_SECONDS)
        self._closed.set()
        self._thread.join()
        for client in self.clients:
            with suppress(OSError):  # unread commands would reset the connection, and lose its end
                client.connection.recv(2**16)
            self._drop(client)
        for listener in self._listeners:
            listener.close()

    def _listen(self, port: int) -> socket.socket:
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        try:
            listener = socket.create_server((self.host, port), family=family)
        except (OSError, OverflowError) as error:
            reason = reason_of(error).partition(" (while")[0]
            raise InputError(
                f"Nothing can be served on {joined(self.host, port)}: {reason}. Give a free port, "
                "on an address of this machine."
            ) from None
        listener.setblocking(False)
        return listener

    def _run(self) -> None:
        while not self._closed.wait(TICK_SECONDS):
            with selectors.PollSelector() as selector:
                talking = [each.connection for each in self.clients if each.is_talking]
                for each in (*self._listeners, *talking):
                    selector.register(each, selectors.EVENT_READ)
                ready = {key.fileobj for key, _ in selector.select(0)}
            for client in self.clients:
                self._attend(client, client.connection in ready)
            for listener, source in self._listeners.items():
                if listener in ready:
                    self._accept(listener, source)

    def _attend(self, client: Client, has_sent: bool) -> None:
        try:
            with suppress(BlockingIOError):
                if has_sent:
                    client.read()
                client.write()
        except OSError:
            self._drop(client)
            return
        if client.is_stalled:
            self._drop(client)

    def _accept(self, listener: socket.socket, source: int) -> None:
        with suppress(OSError):
            connection, (host, port, *_) = listener.accept()
            if len(self.clients) >= MAX_CLIENTS:
                connection.close()
                return
            connection.setblocking(False)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BYTES)
            self.clients += (Client(connection, joined(host, port), source),)
            self.visits += 1

    def _drop(self, client: Client) -> None:
        self.clients = tuple(each for each in self.clients if each is not client)
        self._dropped += client.dropped
        client.connection.close()
