"""Puts the senders' frames side by side, as the rows of the receiver's frames."""

from collections.abc import Iterator

import numpy as np

from ..detection import quality
from ..detection.streams import Streams, blank_arrays
from ..link import Link
from .cutting import Frame

REACH = 0.999  # of a frame, so that the fastest clock never has two in one group


def groups(frames: list[Frame], reach: float, horizon: float) -> Iterator[list[Frame]]:
    """Takes from `frames` the earliest, with each other user's that starts within `reach` of it.

    More may still come from time `horizon` on.
    """
    frames.sort(key=lambda frame: frame.time)
    while frames and frames[0].time + reach <= horizon:
        count = sum(frame.time < frames[0].time + reach for frame in frames)
        group, frames[:count] = frames[:count], []
        yield group


def one_a_user(group: list[Frame]) -> tuple[list[Frame], int | None]:
    """The best frame of each user, and a user of whom there are two different packets.

    Those are both dropped.
    """
    kept: dict[int, Frame] = {}
    shared = None
    for frame in sorted(group, key=lambda each: (each.data is None, error_of(each))):
        rival = kept.setdefault(frame.user, frame)
        if frame.data not in (None, rival.data):
            shared, rival.data = frame.user, None
    return list(kept.values()), shared


def error_of(frame: Frame) -> float:
    variance = frame.symbols["variance"]
    return float(variance.sum() / np.count_nonzero(variance)) if variance.any() else 1.0


def as_streams(
    batch: list[list[Frame]], times: np.ndarray, link: Link, noise: float, size: int
) -> Streams:
    """Frames that start at `times`. `size` is that of a packet with its CRC, or zero."""
    arrays = blank_arrays(len(batch), link.antennas, link.users, link.frame_len)
    variance, points = np.zeros(arrays["symbols"].shape, np.float32), link.layout.constellation
    data = np.zeros((len(batch), link.users, size), np.uint8)
    for number, group in enumerate(batch):
        for frame in group:
            at, symbols, error = (number, frame.user), frame.symbols, error_of(frame)
            arrays["symbols"][at] = symbols["output"] * frame.rotation
            arrays["active"][at], arrays["sinr_db"][at] = True, -10 * np.log10(error)
            arrays["cfo"][at] = symbols["cfo"].sum() / max(np.count_nonzero(symbols["variance"]), 1)
            arrays["delays"][at], variance[at] = frame.time - times[number], symbols["variance"]
            arrays["channel"][number, :, frame.user] = frame.channel / frame.rotation
            data[at] = np.frombuffer(frame.data, np.uint8) if frame.data else 0
        arrays["converged"][number] = all(
            each.data or quality.is_resolved(np.array(error_of(each)), points) for each in group
        )
    arrays["noise_power"][:] = noise
    held = {"held_out": arrays["symbols"], "held_variance": variance}
    return Streams(points, **arrays, **held, data=data if size else None)
