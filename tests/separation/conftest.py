from dataclasses import dataclass

import numpy as np
import pytest
from gnuradio.blindmimo import Separator
from gnuradio.blindmimo.benchmark.signals import mixture, waveforms
from gnuradio.blindmimo.separation.results import Separation, joined


@dataclass
class Separated:
    samples: np.ndarray
    events: list
    separator: Separator

    @classmethod
    def of(cls, pieces, separator):
        samples = joined([piece.samples for piece in pieces], pieces[-1].samples.shape[1])
        return cls(samples, [event for piece in pieces for event in piece.events], separator)

    @property
    def causes(self):
        return [event.cause for event in self.events if event.kind == "finding"]

    def bursts(self, source):
        """The (start, stop) events of one output."""
        own = [event for event in self.events if event.source == source]
        assert [event.kind for event in own] == ["start", "stop"] * (len(own) // 2)
        return list(zip(own[::2], own[1::2], strict=True))


@pytest.fixture
def separate():
    """Pushes each of some stretches of snapshots, with a gap between two."""

    def run(*stretches, cuts=(), array=None, **options):
        separator, pieces = Separator(array or stretches[0].shape[1], **options), []
        for number, snapshots in enumerate(stretches, 1):
            pieces += map(separator.push, np.split(snapshots, cuts))
            pieces.append(separator.gap() if number < len(stretches) else separator.flush())
        assert [piece.first for piece in pieces] == [0, *np.cumsum(list(map(len, pieces)))[:-1]]
        return Separated.of(pieces, separator)

    return run


@pytest.fixture
def scene():
    """A `Mixture`. `on` gives some sources the slices outside which they are silent."""

    def make(kinds, antennas=5, snr_db=25, count=2**16, seed=0, on=None, **options):
        rng = np.random.default_rng(seed)
        sources = waveforms(rng, kinds.split(), count)
        for source, slices in (on or {}).items():
            sources[:, source] *= np.isin(np.arange(count), slices)
        return mixture(rng, sources, antennas, snr_db, **options)

    return make


@pytest.fixture
def by_channel():
    """Pushes snapshots to a separator with several channels. Gives a `Separated` for each."""

    def run(snapshots, cuts=(), **options):
        separator, pieces = Separator(snapshots.shape[1], **options), {}
        for result in [*map(separator.push, np.split(snapshots, cuts)), separator.flush()]:
            for frequency, piece in result.items():
                own = pieces.setdefault(frequency, [])
                end = own[-1].first + len(own[-1]) if own else 0
                assert piece.first >= end or frequency is None
                if piece.first > end and frequency is not None:
                    own.append(Separation(end, np.zeros((piece.first - end, 0), "c8"), []))
                own.append(piece)
        return {frequency: Separated.of(own, separator) for frequency, own in pieces.items()}

    return run
