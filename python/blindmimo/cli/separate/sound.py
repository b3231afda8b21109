"""`--audio`: each source as sound, in a WAV file or on the pipe."""

import argparse
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...band import audio
from ...band.audio import AUDIO_RATE, DE_EMPHASIS, Demodulator, Squelch
from ...errors import InputError, real_number
from ...recordings.sound import SoundFile
from ...separation.results import Separation


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("sound").add_argument
    text = "also write each source as DIR/source-N.wav; --pipe then carries WAV"
    add("--audio", choices=audio.KINDS, help=text)
    text = f"of FM, in microseconds, or 0 for data; default: {DE_EMPHASIS:g}, and 0 for bursts"
    add("--de-emphasis", type=float, metavar="US", help=text)
    text = "silence while a source is off; default: on for FM and AM, but not for bursts"
    add("--squelch", action=argparse.BooleanOptionalAction, help=text)


@dataclass(frozen=True)
class Listening:
    kind: str
    sample_rate: float
    de_emphasis: float
    squelches: bool

    @classmethod
    def of(cls, args: argparse.Namespace, sample_rate: float | None) -> "Listening | None":
        if not args.audio:
            if args.de_emphasis is not None or args.squelch is not None:
                raise InputError("--de-emphasis and --squelch are settings of sound. Add --audio.")
            return None
        audio.check(args.audio, sample_rate)
        assert sample_rate
        if args.squelch and args.mode == "cancel":
            raise InputError("The mode cancel does not know when a signal is on. Drop --squelch.")
        usual = DE_EMPHASIS * (args.mode != "bursts")
        given = usual if args.de_emphasis is None else args.de_emphasis
        squelches = args.mode in ("sources", "combine") and args.audio not in ("usb", "lsb")
        squelches = squelches if args.squelch is None else args.squelch
        return cls(args.audio, sample_rate, real_number("--de-emphasis", given, 0, 1e4), squelches)

    def sound_samples(self, samples: int) -> int:
        return math.ceil(samples / (self.sample_rate / AUDIO_RATE))


class Ear:
    """Listens to one source of a channel."""

    def __init__(self, listening: Listening, source: int) -> None:
        self._listening, self._source, self._squelch = listening, source, Squelch()
        self._demodulator: Demodulator | None = None
        self._end = 0

    def hear(self, separation: Separation, last: bool) -> tuple[int, np.ndarray]:
        """The number of the first sound sample, and the sound."""
        listening, source = self._listening, self._source
        if not self._demodulator or separation.first != self._end:
            settings = listening.kind, listening.sample_rate, listening.de_emphasis
            self._demodulator = Demodulator(*settings, separation.first)
        self._end, first = separation.first + len(separation), self._demodulator.made
        sound = self._demodulator.push(separation.samples[:, source : source + 1].sum(axis=1), last)
        if not listening.squelches:
            return first, sound
        for event in separation.events:
            if event.source == source:
                self._squelch.set(listening.sound_samples(event.snapshot), event.kind == "start")
        return first, self._squelch(first, sound)


class SoundFiles:
    """A channel's sources."""

    def __init__(self, folder: Path, listening: Listening) -> None:
        self._folder, self._listening = folder, listening
        self._sources: list[tuple[Ear, SoundFile]] = []

    def add(self, separation: Separation, last: bool) -> None:
        for source in range(len(self._sources), separation.samples.shape[1]):
            file = SoundFile(self._folder / f"source-{source}.wav", AUDIO_RATE)
            self._sources.append((Ear(self._listening, source), file))
        for ear, file in self._sources if len(separation) or last else ():
            file.write(*ear.hear(separation, last))

    def close(self, end: int) -> None:
        for _, file in self._sources:
            file.write(self._listening.sound_samples(end), np.empty(0))
