"""Some OFDM slots once through the loop, then tested and decoded. Nothing is committed yet."""

from dataclasses import dataclass, field

import numpy as np

from ..acquisition.located import Located
from ..decoding.decoder import Decoded, Decoder
from ..detection.streams import INACTIVE_SINR_DB, Streams
from ..link import Link
from ..tracking.ofdm.checks import Verdicts, are_recognised
from ..tracking.ofdm.records import Outputs
from ..tracking.ofdm.tracker import SlotTracker

MOST_STRAYED = 0.5  # of the band
LEAST_ERROR = 1e-10  # an SINR of 100 dB


@dataclass(eq=False)
class Trial:
    """Of F slots and the K users who are tracked. `after` is the tracker behind them."""

    link: Link
    after: SlotTracker
    out: Outputs
    verdicts: Verdicts
    decoded: dict[tuple[int, int], Decoded] = field(default_factory=dict)  # by slot and row
    replaced: tuple[int, ...] = ()  # rows that have followed somebody else
    doubted: tuple[int, ...] = ()  # rows that have failed an earlier trial of the same slot

    @classmethod
    def of(cls, link: Link, after: SlotTracker, out: Outputs) -> "Trial":
        return cls(link, after, out, Verdicts.of(out, after.users.rows, after.band, link.layout))

    @property
    def rows(self) -> np.ndarray:
        return self.after.users.rows

    def decode(self, decoder: Decoder, wanted: np.ndarray) -> None:
        """Those of the (F, K) frames that are `wanted`."""
        slots, places = np.nonzero(wanted)
        rows, size = self.rows[places], self.link.frame_len
        whole = len(rows) * size == self.out.symbols.size
        symbols, variance = (
            (each if whole else each[slots, rows]).reshape(-1, size)
            for each in (self.out.symbols, self.out.variance)
        )
        found = zip(
            slots.tolist(), rows.tolist(), decoder.decode(symbols, variance, rows), strict=True
        )
        self.decoded |= {(slot, row): each for slot, row, each in found if each}

    def passed(self) -> np.ndarray:
        """(F, K) whether the CRC holds."""
        rows = self.rows.tolist()
        found = [(slot, row) in self.decoded for slot in range(len(self.out.noise)) for row in rows]
        return np.reshape(found, (-1, len(rows)))

    def holding(self) -> np.ndarray:
        """(F, K) whether the loop still follows each user, however weak, on most of the band."""
        verdicts, passed = self.verdicts, self.passed()
        if passed.all():
            return passed
        fitting = ~verdicts.silent & (verdicts.strayed < MOST_STRAYED)
        fitting &= ~np.isin(self.rows, self.replaced)
        doubted = np.isin(self.rows, self.doubted)
        return passed | fitting & are_recognised(self.out, self.rows, self.link.layout, doubted)

    def whole(self) -> np.ndarray:
        """(F, K) whether it does on all of the band."""
        return self.passed() | self.holding() & ~self.verdicts.astray

    def located(
        self, count: int, decoder: Decoder | None, spoilt: np.ndarray | None = None
    ) -> Located:
        """The first slots. The (K,) `spoilt` shares of the band count as all error, and a slot with
        any has not converged."""
        link, tuning, out = self.link, self.after.tuning, self.out[:count]
        first = self.after.slot - len(self.out.noise)
        active = np.zeros(out.seam.shape, bool)
        active[:, self.rows] = True
        error = np.maximum(out.error.mean(axis=2), LEAST_ERROR)
        if spoilt is not None:
            error[:, self.rows] = np.maximum(error[:, self.rows], spoilt)
        starts = tuning.starts(first, count)
        turns = np.exp(2j * np.pi * tuning.cfo * (starts - tuning.origin)) / tuning.gain
        cfo = tuning.cfo + out.turning * (link.symbols / (2 * np.pi * tuning.period))
        symbols = out.symbols.reshape(count, link.users, -1)
        streams = Streams(
            link.layout.constellation,
            symbols=symbols,
            active=active,
            sinr_db=np.where(active, -10 * np.log10(error), np.float32(INACTIVE_SINR_DB)),
            channel=(out.channel * turns.astype(np.complex64)[:, None, None]).swapaxes(1, 2),
            cfo=(cfo * link.fft * active).astype(np.float32),
            delays=np.zeros(active.shape, np.float32),
            noise_power=out.noise.astype(float) / tuning.gain**2,
            taps=np.zeros(count, np.int32),
            iterations=np.ones(count, np.int32),
            converged=np.full(count, spoilt is None or not spoilt.any()),
            held_out=symbols,
            held_variance=out.variance.reshape(symbols.shape),
        )
        readings = [
            (slot, row, row, packet)
            for (slot, row), each in sorted(self.decoded.items())
            if decoder and slot < count and (packet := decoder.packet(row, each.body))
        ]
        return Located(streams, np.maximum(starts, 0), True, True, readings if decoder else None)
