"""Writes sound as WAV: one channel of 16 bits."""

import struct
from pathlib import Path

import numpy as np

from .output import make_way, writing

UNKNOWN_SIZE = 0xFFFFFFFF  # of a stream, and of a file beyond 4 GiB
HEADER = struct.Struct("<4sI4s4sIHHIIHH4sI")


def wav_header(rate: int, samples: int | None = None) -> bytes:
    size = UNKNOWN_SIZE if samples is None else min(2 * samples, UNKNOWN_SIZE)
    whole = min(size + HEADER.size - 8, UNKNOWN_SIZE)
    return HEADER.pack(
        b"RIFF", whole, b"WAVE", b"fmt ", 16, 1, 1, rate, 2 * rate, 2, 16, b"data", size
    )


def wav_bytes(sound: np.ndarray) -> bytes:
    """It is clipped at ±1."""
    return np.rint(np.clip(sound, -1, 1) * 32767).astype("<i2").tobytes()


class SoundFile:
    """It is whole after each write, and is not kept open. What is skipped is silence."""

    def __init__(self, path: Path, rate: int) -> None:
        self._path, self._rate, self._samples = path, rate, 0
        with writing(path):
            make_way(path)
            path.write_bytes(wav_header(rate, 0))

    def write(self, first: int, sound: np.ndarray) -> None:
        if (stop := first + len(sound)) <= self._samples:
            return
        with writing(self._path), self._path.open("r+b") as file:
            file.seek(HEADER.size + 2 * first)
            file.write(wav_bytes(sound))
            file.truncate(HEADER.size + 2 * stop)
            file.seek(0)
            file.write(wav_header(self._rate, stop))
        self._samples = stop
