"""`--serve`: the sources for SDR programs, over rtl_tcp."""

import argparse
import time
from collections.abc import Iterator
from typing import Any

from ...band.selection import in_hertz
from ...errors import InputError
from ...recordings.pace import Pace, step_of
from ...recordings.piped import PipedRecording
from ...recordings.pipes import POLL_SECONDS
from ...recordings.radios.address import host_and_port, joined
from ...recordings.radios.live import LiveRecording
from ...recordings.reader import Opened
from ...recordings.recording import Chunk, Recording
from ...separation.separator import Separator
from ...serving.channel import Wish
from ...serving.server import LOOPBACK, Server
from ...serving.service import Service
from ..inputs import Warner, notify
from ..signals import ending
from ..terminal import count

PIPE_PACE = 1.001  # a radio may write the pipe, and its clock may be faster than ours


def address_argument(text: str) -> tuple[str, int]:
    host, port = host_and_port(text if ":" in text else f"{LOOPBACK}:{text}") or ("", None)
    if port is None or port > 65535:
        raise argparse.ArgumentTypeError(
            f"{text!r} is no [HOST:]PORT. Write 1234, or 0.0.0.0:1234 for other machines"
        )
    return host, port


def add_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument_group("rtl_tcp").add_argument(
        "--serve",
        type=address_argument,
        metavar="[HOST:]PORT",
        help="serve source N on PORT + N, at each client's frequency and sample rate; anybody who "
        f"reaches HOST can tune the radio; default: {LOOPBACK}",
    )


def check(args: argparse.Namespace) -> None:
    if args.serve and (args.scan or len(args.tune or ()) > 1):
        raise InputError(
            "With --serve each client chooses its channel. Drop --scan, and give --tune one "
            "frequency at most."
        )


class Serving:
    """`separator` has the command's own settings. If it `is_used`, its channel is kept in band."""

    def __init__(
        self,
        args: argparse.Namespace,
        recording: Opened,
        settings: dict[str, Any],
        separator: Separator,
        is_used: bool,
    ) -> None:
        rate, chosen = recording.sample_rate, separator.selection
        if not rate:
            raise InputError(f"{recording.name} does not say its sample rate. Give --sample-rate.")
        self._recording, self.size = recording, step_of(rate)
        radio = recording if isinstance(recording, LiveRecording) else None
        centre = recording.tunings[0].frequency or 0.0
        usual = Wish(chosen.tune[0], chosen.out_rate) if chosen else Wish(centre, rate)
        settings = settings | {"bandwidth": args.bandwidth}
        host, port = args.serve
        self._server = server = Server(host, port, separator.most)
        self.service = Service(server, settings, usual, notify, radio, chosen if is_used else None)
        if radio:
            radio.feed.while_idle = self.service.idle
        fastest = rate * (PIPE_PACE if isinstance(recording, PipedRecording) else 1)
        self._pace = None if radio else Pace(fastest, ending)
        self._warner = Warner()
        ports = f" Source N is on port {server.port} + N." * (separator.most > 1)
        notify(f"Serving rtl_tcp on {joined(server.host, server.port)}.{ports}")
        self._warner.show(server.warnings)

    def paced(self, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        """A file begins when its first client has come."""
        while isinstance(self._recording, Recording) and not self._has_client() and not ending():
            time.sleep(POLL_SECONDS / 2)
        for chunk in chunks:
            if self._pace:
                self._pace.wait(chunk.count)
                if self._pace.fell_behind and isinstance(self._recording, Recording):
                    self._warner.show([self._too_slow])
            yield chunk

    def summary(self) -> str:
        lost = self._server.dropped
        text = f"{count(self._server.visits, 'client')} served"
        return text + f", who did not take {count(lost, 'sample')} in time" * bool(lost)

    def close(self) -> None:
        try:
            self.service.break_off()
        finally:
            self._server.close(drain=not ending())

    def _has_client(self) -> bool:
        return any(each.is_settled for each in self._server.clients)

    @property
    def _too_slow(self) -> str:
        return (
            f"This machine does not keep up with {in_hertz(self._recording.sample_rate or 0)}, so "
            "the recording is served more slowly. Nothing is dropped."
        )
