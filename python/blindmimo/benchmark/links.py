"""A simulated link of one carrier, and the share of its packets that a receiver delivers."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..channels.impairments import Impairments, with_own_clocks
from ..channels.simulator import Channel
from ..link import SETTINGS, Link
from ..sync.receiver import StreamReceiver
from ..sync.results import Delivery, Event, Frames
from ..transmission import Transmitter

USUAL = {
    "array": 8,
    "users": 3,
    "frame_len": 240,
    "sps": 4,
    "packets": True,
    "asynchronous": True,
    "max_cfo": 0.02,
    "cfo": 0.015,
    "dc": 0.3,
    "fading_frames": 0,
}


@dataclass
class Transfer:
    link: Link
    channel: Channel
    files: list[bytes]
    sent: np.ndarray  # (frames, K, T), with zeros where a user is silent
    snapshots: np.ndarray

    @classmethod
    def of(cls, frames: int, seed: int = 0, **options: Any) -> "Transfer":
        """`options` are settings of `Link`, `Impairments` and `Channel`, over the USUAL ones."""
        options = USUAL | options
        link = Link.of(options)
        if link.asynchronous:
            options = with_own_clocks(options, link.frame_len)
        faults = {name: options.pop(name) for name in vars(Impairments()) if name in options}
        rest = {name: value for name, value in options.items() if name not in SETTINGS}
        rest |= link.waveform_settings() | {"impairments": Impairments(**faults), "seed": seed}
        channel = Channel(link.shape, link.users, **rest)
        sender, rng = Transmitter(**link.sender_settings(), seed=seed), np.random.default_rng(seed)
        files = [rng.bytes(frames * sender.capacity) for _ in range(link.users * link.packets)]
        for user, data in enumerate(files):
            sender.write(data, user)
        symbols = sender.frames(frames)
        waveform = np.concatenate([sender.shape(symbols), sender.flush()])
        sent = symbols.reshape(frames, -1, link.users).swapaxes(1, 2)
        sent = sent * np.array([channel.sending(frame) for frame in range(frames)])[..., None]
        snapshots = np.concatenate([channel.push(waveform), channel.flush()])
        return cls(link, channel, files, sent, snapshots)

    def receive(self, **options: Any) -> list[Frames | Event]:
        receiver = StreamReceiver(**self.link.settings() | options)
        return receiver.push(self.snapshots) + receiver.flush()

    def lost(self, results: Iterable[Frames | Event]) -> int:
        """How many of the packets sent are not among the results, right and exactly once."""
        counts = np.zeros(self.sent.shape[:2], int)
        for each in deliveries(results):
            data, packet = self.files[each.user], each.packet
            right = data[packet.offset :].startswith(packet.payload)
            counts[packet.offset * len(counts) // len(data), each.user] += 1 if right else 2
        return int(np.sum(counts != self.sent.any(axis=2)))


def deliveries(results: Iterable[Frames | Event]) -> list[Delivery]:
    return [packet for each in results if isinstance(each, Frames) for packet in each.packets]
