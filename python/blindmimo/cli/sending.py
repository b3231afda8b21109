"""What `simulate` and `transmit` share: feeding files to a transmitter, and writing waveforms."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..limits import SAMPLE_BYTES
from ..link import OFDM_ONLY
from ..recordings.storage import WINDOW_BYTES, Blob
from ..recordings.writer import SigmfWriter
from ..transmission import Transmitter
from .signals import ending
from .terminal import show, warn

MAX_BATCH_FRAMES = 256  # more would only delay the progress bar


def batch_frames(channels: int, frame_samples: int) -> int:
    """How many frames to make at once."""
    return max(1, min(MAX_BATCH_FRAMES, WINDOW_BYTES // (channels * frame_samples * SAMPLE_BYTES)))


def frames_for(files: Mapping[int, Blob], transmitter: Transmitter) -> int:
    """How many frames the longest file takes."""
    return max(-(-file.size // transmitter.capacity_of(user)) for user, file in files.items())


def symbol_batches(
    transmitter: Transmitter, files: Mapping[int, Blob], frames: int, batch: int
) -> Iterator[np.ndarray]:
    """The symbols of `frames` frames, in which each user of `files` sends that file.

    A signal ends them early.
    """
    for first in range(0, frames, batch):
        if ending():
            return
        count = min(batch, frames - first)
        for user, file in files.items():
            if first * (capacity := transmitter.capacity_of(user)) < file.size:
                transmitter.write(file.read(first * capacity, count * capacity), user)
                if (first + count) * capacity >= file.size:
                    transmitter.end(user)
        yield transmitter.frames(count)


def in_use(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A link's settings for the metadata: a single carrier's leave out those of OFDM."""
    if settings["waveform"] == "nr":
        return {name: settings[name] for name in ("waveform", "grants", "users")}
    unused = ["sample_rate"]  # SigMF has a field of its own
    unused += OFDM_ONLY if settings["waveform"] != "ofdm" else []
    unused += [] if settings["subcarrier_spacing"] else ["subcarrier_spacing"]
    return {name: value for name, value in settings.items() if name not in unused}


def count_clipped(samples: np.ndarray) -> int:
    """How many samples pass full scale in I or Q."""
    return int(np.count_nonzero((abs(samples.real) > 1) | (abs(samples.imag) > 1)))


def announce(writer: SigmfWriter, content: str, clipped: int, remedy: str) -> None:
    if clipped:
        warn(f"{clipped} samples pass full scale. {remedy}")
    show(f"{writer.meta_path}: {content}, {writer.snapshots} samples of {writer.datatype.name}")
