"""Gives each client the channel that it asks for, and moves the radio where that is needed."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..band.selection import Selection, in_hertz
from ..errors import InputError
from ..recordings.radios.interface import HIGHEST, LOWEST, centre_for
from ..recordings.radios.live import LiveRecording
from ..recordings.recording import Chunk
from ..separation.separator import Separator
from .channel import Channel, Wish, selection_for, silence
from .client import Client
from .server import Server

LEAST_RATE, MOST_RATE = 8_000, 3_200_000  # that a client may ask for, or else up to the band's
IDLE_SECONDS, IDLE_FRAMES = 0.6, 2  # without samples, after which the clients get silence
MAX_TOLD = 256  # messages that are remembered, so that each is said once


class Service:
    """Clients with the same frequency and rate share a separator.

    `settings` are keywords of `Separator`, and `usual` is for a client that asks for nothing. The
    `radio` is not moved away from another client, nor from the channels of `kept`.
    """

    def __init__(
        self,
        server: Server,
        settings: dict[str, Any],
        usual: Wish,
        notify: Callable[[str], object],
        radio: LiveRecording | None = None,
        kept: Selection | None = None,
    ) -> None:
        self.server, self._settings, self._usual = server, settings, usual
        self._notify, self._radio, self._kept = notify, radio, kept
        self._channels: dict[Wish, Channel] = {}
        self._wishes: dict[Client, Wish] = {}  # in the order in which the clients came
        self._centre: float | None = None  # of the latest chunk
        self._shift: float | None = None  # from a band with no frequency to the clients'
        self._latest, self._is_idle = time.monotonic(), False
        self._told: dict[str, None] = {}

    @property
    def separators(self) -> list[Separator]:
        return [channel.separator for channel in self._channels.values()]

    def push(self, chunk: Chunk) -> None:
        if chunk.lost != 0 or chunk.frequency != self._centre:
            self._centre = chunk.frequency
            self.break_off()
            self._tell_outside()
        self._arrange()
        for wish, channel in self._channels.items():
            channel.push(chunk.samples, self._audience(wish))
            while channel.findings:
                self._tell(channel.findings.pop(0), f"{in_hertz(wish.frequency)}: ")
        self._fill(chunk.count / self._settings["sample_rate"], everybody=False)
        self._latest, self._is_idle = time.monotonic(), False
        for client in self._wishes:
            if client.dropped:
                self._tell(f"The client {client.name} is too slow, so samples are dropped for it.")

    def break_off(self) -> None:
        """The clients get all that is held."""
        for wish, channel in self._channels.items():
            channel.gap(self._centre or 0.0, self._audience(wish))

    def idle(self) -> None:
        """While the radio delivers nothing. A client would give up on a server that is silent."""
        assert self._radio
        now = time.monotonic()
        if not self._is_idle:
            if now - self._latest < max(IDLE_SECONDS, IDLE_FRAMES * self._radio.frame_seconds):
                return
            self._is_idle = True
            self.break_off()
        self._arrange()
        self._fill(min(now - self._latest, 1.0), everybody=True)
        self._latest = now

    def _audience(self, wish: Wish) -> list[Client]:
        return [client for client, own in self._wishes.items() if own == wish]

    def _fill(self, seconds: float, everybody: bool) -> None:
        for client, wish in self._wishes.items():
            if everybody or wish not in self._channels:
                client.put(silence(round(seconds * wish.out_rate)), wish.out_rate)

    def _arrange(self) -> None:
        before, self._wishes = self._wishes, {}
        for client in self.server.clients:
            if client.is_settled:
                self._wishes[client] = self._wish_of(client)
            elif client in before:
                self._wishes[client] = before[client]
        if not self._wishes:
            self._shift = None
        if self._wishes != before:
            self._open_channels()
            if self._radio:
                self._place_radio(self._radio)
            self._tell_outside()

    def _wish_of(self, client: Client) -> Wish:
        frequency, rate = client.frequency, client.sample_rate or self._usual.out_rate
        most = max(MOST_RATE, self._settings["sample_rate"])
        if rate != self._usual.out_rate and not LEAST_RATE <= rate <= most:
            self._tell(
                f"A client asks for a sample rate of {in_hertz(rate)}, and gets "
                f"{in_hertz(self._usual.out_rate)}. Set it between {in_hertz(LEAST_RATE)} and "
                f"{in_hertz(most)}."
            )
            rate = self._usual.out_rate
        if frequency is None:
            return Wish(self._usual.frequency, float(rate))
        if self._centre is None and self._shift is None:
            self._shift = frequency - self._usual.frequency
        return Wish(frequency - (self._shift or 0.0), float(rate))

    def _open_channels(self) -> None:
        wanted, centre = dict.fromkeys(self._wishes.values()), self._centre or 0.0
        spare = [self._channels.pop(wish) for wish in list(self._channels) if wish not in wanted]
        for wish in [each for each in wanted if each not in self._channels]:
            try:
                if like := [each for each in spare if each.wish.out_rate == wish.out_rate]:
                    like[0].move(wish, centre)
                    spare.remove(like[0])
                self._channels[wish] = like[0] if like else Channel(wish, self._settings, centre)
            except InputError as error:
                self._tell(f"A client gets silence. {error}")

    def _place_radio(self, radio: LiveRecording) -> None:
        """For as many of the channels as fit into its band. The earlier clients come first."""
        centre, channels = radio.heading_for, self._selections()
        kept = [replace(self._kept, tune=(x,)) for x in self._kept.tune] if self._kept else []
        served = kept + [each for each in channels if _lies_around(centre, each)]
        for channel in [each for each in channels if each not in served]:
            moved = centre_for(*_edges([*served, channel]), channel.sample_rate)
            fits = all(_lies_around(moved, each) for each in (*served, channel))
            if fits and LOWEST <= channel.tune[0] <= HIGHEST:
                served, centre = [*served, channel], moved
        if centre != radio.heading_for:
            radio.feed.steering.tune(centre)
            self._notify(f"The radio is retuned to {in_hertz(centre)} for a client.")

    def _selections(self) -> list[Selection]:
        """A client that has closed its half has most likely left, and gives way to any other."""
        talking = [wish for client, wish in self._wishes.items() if client.is_talking]
        wanted = dict.fromkeys(talking or self._wishes.values())
        wishes = [each for each in wanted if each in self._channels]
        return [selection_for(wish, self._settings) for wish in wishes]

    def _tell_outside(self) -> None:
        centre = self._radio.heading_for if self._radio else self._centre or 0.0
        for channel in self._selections():
            if not _lies_around(centre, channel):
                self._tell(self._outside(channel, centre))

    def _outside(self, channel: Selection, centre: float) -> str:
        shift, frequency = self._shift or 0.0, channel.tune[0]
        reason = "What lies outside is silent"
        is_shared = self._kept or len(self._channels) > 1
        if self._radio and is_shared and LOWEST <= frequency <= HIGHEST:
            reason += ": the radio is not moved away from a channel that is in use"
        return (
            f"A client's channel, {in_hertz(round(channel.bandwidth))} wide at "
            f"{in_hertz(frequency + shift)}, is not wholly in the band, which is "
            f"{in_hertz(channel.sample_rate)} wide around {in_hertz(centre + shift)}. {reason}."
        )

    def _tell(self, message: str, place: str = "") -> None:
        if message not in self._told:
            self._told[message] = None
            self._notify(f"warning: {place}{message}")
            if len(self._told) > MAX_TOLD:
                del self._told[next(iter(self._told))]


def _lies_around(centre: float, channel: Selection) -> bool:
    return replace(channel, centre=centre).holds(channel.tune[0])


def _edges(channels: list[Selection]) -> tuple[float, float]:
    edges = [each.tune[0] + side * each.bandwidth / 2 for each in channels for side in (-1, 1)]
    return min(edges), max(edges)
