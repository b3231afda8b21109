"""The block error rate of a 5G uplink: ours, from the DMRS alone, and with the channel known."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..allocation import Allocation
from ..antennas.arrays import Shape
from ..coding.packets import Packet
from ..decoding.decoder import Decoder
from ..dsp.linalg import complex_normal
from ..grid.detector import GridDetector
from ..nr.grants import Grants
from ..nr.pusch import allocations
from ..semiblind.bank import Bank, Grids, parts_of
from ..semiblind.solver import Solver
from ..tracking.ofdm.band import band_of
from ..tracking.ofdm.demodulation import Tuning, packed
from ..waveforms.nr import PRB, SYMBOLS, Nr
from .baselines import dmrs
from .fading import Fading
from .points import Point, Row, with_interval
from .scenario import Stream, generator

ALONE, TRACKED, DMRS, KNOWN = RECEIVERS = "semi-blind", "tracked", "dmrs", "known"
SLOTS = 4  # of a trial. The last is scored, and only the receiver that tracks has the others.
SPACING_KHZ, CELL = 30, 1

Blocks = dict[int, bytes]  # by user


@dataclass(frozen=True)
class Uplink:
    """All users have the whole carrier. An `interferer` is as strong, and of another cell."""

    name: str
    array: Shape
    ports: tuple[int, ...]
    mcs: int
    dmrs_additional: int
    doppler: float  # as in `Fading`
    interferer: bool = False
    delay_spread: float = 0.008
    prbs: int = 24

    def grants(self, cell: int = CELL) -> Grants:
        shared = {"mcs": self.mcs, "mcs_table": 1, "first_prb": 0, "prbs": self.prbs}
        shared |= {"dmrs_additional": self.dmrs_additional}
        users = [shared | {"rnti": 1 + n, "dmrs_port": port} for n, port in enumerate(self.ports)]
        carrier = {"spacing_khz": SPACING_KHZ, "prbs": self.prbs, "cell_id": cell}
        return Grants.of({"format_version": 1, **carrier, "users": users})

    @property
    def fading(self) -> Fading:
        return Fading(
            self.array, len(self.ports) + self.interferer, self.delay_spread, self.doppler
        )


@dataclass(frozen=True, eq=False)
class Slots:
    """One trial's, from slot 0 of a radio frame. `snr_db` is one user's, at one antenna."""

    scene: Uplink
    grids: np.ndarray  # (slots, S, N, M)
    channel: np.ndarray  # (S, N, M, K) of the last, with the interferer's after the users'
    blocks: Blocks  # of the last
    noise: float

    @classmethod
    def draw(
        cls, scene: Uplink, snr_db: float, seed: int, trial: int, count: int = SLOTS
    ) -> "Slots":
        rng, width, sent = generator(seed, trial, Stream.DATA), PRB * scene.prbs, []
        for own, other in zip(
            *(allocations(scene.grants(x))[:count] for x in (CELL, CELL + 1)), strict=True
        ):
            blocks, symbols = _sent(own, rng)
            sent.append(np.concatenate([symbols, _sent(other, rng)[1][: scene.interferer]]))
        channel = scene.fading.channel(seed, trial, count * SYMBOLS, width).astype(np.complex64)
        channel = channel.reshape(count, SYMBOLS, *channel.shape[1:])
        grids, noise = np.einsum("fsnmk,fksn->fsnm", channel, np.array(sent)), 10 ** (-snr_db / 10)
        grids += noise**0.5 * complex_normal(generator(seed, trial, Stream.NOISE), grids.shape)
        return cls(scene, grids, channel[-1], blocks, noise)

    @cached_property
    def allocations(self) -> tuple[Allocation, ...]:
        return allocations(self.scene.grants())[: len(self.grids)]

    def ours(self) -> Callable[[int], Blocks]:
        """A receiver that has seen nothing, and takes the slots by their numbers."""
        antennas, nr = self.grids.shape[3], Nr.of(self.scene.prbs, SPACING_KHZ, 0, 0)
        band, parts = band_of(nr), parts_of(nr, self.allocations[:1], antennas)
        tuning = Tuning(0, nr.frame_snapshots, nr.prefix / 2, 0, np.zeros(antennas, "F"), 1)
        bank = Bank.empty(parts, self.allocations[0], "native", tuning)
        solver = Solver(bank, GridDetector(self.scene.array, 1).search)

        def receive(number: int) -> Blocks:
            grids, own = (
                Grids(packed(self.grids[number], band), band, antennas, parts),
                self.allocations[number],
            )
            decoded = solver.solve(grids, own, Decoder(own)).attempt.decoded
            return {user: each.body for user, each in decoded.items()}

        return receive

    def by_dmrs(self) -> Blocks:
        sent = np.moveaxis(self.allocations[-1].given()[0], 0, 2)
        return self._decoded(
            *dmrs.received(self.grids[-1], sent, self.noise, _estimator(self.scene))
        )

    def by_known_channel(self) -> Blocks:
        white = self.noise * np.eye(self.grids.shape[3], dtype=np.float32)[None]
        return self._decoded(*dmrs.equalise(self.grids[-1], self.channel, white))

    def _decoded(self, symbols: np.ndarray, variance: np.ndarray) -> Blocks:
        users = np.arange(len(self.blocks))
        found = Decoder(self.allocations[-1]).decode(symbols[users], variance[users], users)
        return {user: each.body for user, each in enumerate(found) if each}


def _sent(allocation: Allocation, rng: np.random.Generator) -> tuple[Blocks, np.ndarray]:
    formats = [each.packets for each in allocation.grants if each.packets]
    blocks = {user: rng.bytes(each.capacity) for user, each in enumerate(formats)}
    bits = [each.encode(user, Packet(blocks[user])) for user, each in enumerate(formats)]
    return blocks, allocation.build(bits)


@lru_cache(2)
def _estimator(scene: Uplink) -> dmrs.Estimator:
    sent = np.moveaxis(allocations(scene.grants())[0].given()[0], 0, 2)
    return dmrs.Estimator(sent, scene.fading.correlation)


@dataclass(frozen=True)
class BlockErrors(Point):
    """One of RECEIVERS in a scene."""

    scene: Uplink
    receiver: str
    snr_db: float

    @property
    def batch(self) -> int:
        return 5

    def columns(self) -> Row:
        return {"method": self.receiver, "scene": self.scene.name, "snr_db": float(self.snr_db)}

    def measure(self, seed: int, trial: int) -> Row:
        slots = Slots.draw(self.scene, self.snr_db, seed, trial)
        if self.receiver in (ALONE, TRACKED):
            *_, got = map(slots.ours(), range(0 if self.receiver == TRACKED else SLOTS - 1, SLOTS))
        else:
            got = slots.by_dmrs() if self.receiver == DMRS else slots.by_known_channel()
        return {"bler": np.mean([got.get(user) != block for user, block in slots.blocks.items()])}

    def summary(self, trials: dict[str, np.ndarray]) -> list[Row]:
        return [with_interval("bler", trials["bler"])]
