"""The time of a 5G slot, beside that of the study's DMRS receiver."""

from typing import Any

import numpy as np

from ..channels.simulator import Channel
from ..study.uplink import Slots, Uplink
from ..sync.receiver import StreamReceiver
from ..transmission import Transmitter
from .workload import seconds_of, side_by_side

SCENE = Uplink("timed", (1, 4), (0, 2), mcs=16, dmrs_additional=1, doppler=0.0004, prbs=106)
SNR_DB = 22.0  # of one user, at which the DMRS alone decodes each slot
FRAME_SLOTS = 20


def slot_times(seconds: float, scene: Uplink = SCENE) -> dict[str, Any]:
    """Seconds a slot. `stream` starts from samples, and the others from a grid after the FFT."""
    slots = Slots.draw(scene, SNR_DB, 0, 0, 2)
    receiver, frame = _locked(scene)

    def tracked() -> float:
        receive = slots.ours()
        receive(0)
        return seconds_of(lambda: receive(1))

    def first() -> float:
        receive = slots.ours()
        return seconds_of(lambda: receive(1))

    timers = {
        "stream": lambda: seconds_of(lambda: receiver.push(frame)) / FRAME_SLOTS,
        "tracked": tracked,
        "first": first,
        "dmrs": lambda: seconds_of(slots.by_dmrs),
    }
    times = {f"{name}_seconds": each for name, each in side_by_side(timers, seconds).items()}
    counters = receiver.counters()
    lost = sum(counters["packets_failed"]) + (slots.by_dmrs() != slots.blocks)
    sizes = {"prbs": scene.prbs, "antennas": frame.shape[1], "users": len(scene.ports)}
    return sizes | times | {"blocks_lost": int(lost + (slots.ours()(1) != slots.blocks))}


def _locked(scene: Uplink) -> tuple[StreamReceiver, np.ndarray]:
    """And a radio frame on a still channel, which can follow itself."""
    link: dict[str, Any] = {"waveform": "nr", "grants": scene.grants()}
    sender, users = Transmitter(**link), len(scene.ports)
    air: dict[str, Any] = {"delay_spread": scene.delay_spread * sender.link.fft, "fading_frames": 0}
    channel = Channel(scene.array, users, **link, **air, snr_db=SNR_DB + 10 * np.log10(users))
    wave = sender.shape(sender.frames(FRAME_SLOTS))
    frame = channel.push(np.concatenate([wave, wave[: len(wave) // FRAME_SLOTS]]))[: len(wave)]
    receiver = StreamReceiver(scene.array, **link)
    receiver.push(frame)
    return receiver, frame
