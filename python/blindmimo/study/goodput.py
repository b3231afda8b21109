"""The payload that arrives in an OFDM slot: blind, with pilots, and with the channel known."""

from dataclasses import asdict, dataclass
from functools import partial

import numpy as np

from ..antennas.arrays import Shape
from ..channels import models
from ..coding.packets import Packet, PacketFormat
from ..decoding.listener import Listener
from ..dsp.linalg import complex_normal
from ..frames.layout import FrameLayout
from ..frames.slots import SlotLayout
from ..grid.coded import decode_slot
from ..grid.detector import GridDetector
from .baselines import dmrs
from .fading import Fading
from .points import Point, Row, with_interval
from .scenario import Stream, generator

SYMBOLS, SUBCARRIERS = 14, 192
BLIND = "blind"
# The linear receivers, by their pilot symbols. These are NR's places in a whole slot.
PILOT_ROWS = {"pilots-1": (2,), "pilots-2": (2, 11), "known": ()}
RECEIVERS = (BLIND, *PILOT_ROWS)


@dataclass(frozen=True)
class Scene:
    array: Shape
    users: int
    modulation: str
    rate: str
    delay_spread: float  # rms, as a share of the FFT's length
    doppler: float  # the largest shift, in cycles a symbol

    @property
    def fading(self) -> Fading:
        return Fading(self.array, self.users, self.delay_spread, self.doppler)


@dataclass(frozen=True)
class Goodput(Point):
    """One of RECEIVERS in a scene. A trial is a slot, with a full packet from each user."""

    scene: Scene
    receiver: str
    snr_db: float

    @property
    def batch(self) -> int:
        return 1

    def columns(self) -> Row:
        setting = asdict(self.scene) | {"array": "{}x{}".format(*self.scene.array)}
        return {"method": self.receiver, **setting, "snr_db": float(self.snr_db)}

    @property
    def _rows(self) -> tuple[int, ...]:
        return PILOT_ROWS.get(self.receiver, ())

    @property
    def _data(self) -> np.ndarray:
        """(S,) whether each OFDM symbol is free of pilots."""
        return ~np.isin(range(SYMBOLS), self._rows)

    def _layout(self) -> FrameLayout:
        scene = self.scene
        if self.receiver == BLIND:
            return SlotLayout(scene.users, SYMBOLS, SUBCARRIERS, scene.modulation)
        frame_len = (SYMBOLS - len(self._rows)) * SUBCARRIERS
        return FrameLayout(scene.users, frame_len, scene.modulation, header=False)

    def measure(self, seed: int, trial: int) -> Row:
        scene, layout = self.scene, self._layout()
        form = PacketFormat(layout, "ldpc", scene.rate)
        rng = generator(seed, trial, Stream.DATA)
        packets = [Packet(rng.bytes(form.capacity)) for _ in range(scene.users)]
        frames = layout.build(np.array([form.encode(*each) for each in enumerate(packets)]))
        sent = np.tile(dmrs.pilots(scene.users, SUBCARRIERS), (SYMBOLS, 1, 1))
        sent[self._data] = frames.T.reshape(-1, SUBCARRIERS, scene.users)
        channel = scene.fading.channel(seed, trial, SYMBOLS, SUBCARRIERS)
        noise = models.noise_power(scene.users, self.snr_db)
        grid = (channel @ sent[..., None])[..., 0]
        grid += noise**0.5 * complex_normal(generator(seed, trial, Stream.NOISE), grid.shape)
        if self.receiver == BLIND:
            got = self._blind(grid, form)
        else:
            got = self._linear(grid, form, noise, None if self._rows else channel)
        share = np.mean([one == other for one, other in zip(got, packets, strict=True)])
        return {"goodput": share * 8 * form.capacity / (SYMBOLS * SUBCARRIERS), "lost": 1 - share}

    def summary(self, trials: dict[str, np.ndarray]) -> list[Row]:
        return [with_interval("goodput", trials["goodput"]) | with_interval("lost", trials["lost"])]

    def _blind(self, grid: np.ndarray, form: PacketFormat) -> list[Packet | None]:
        detector = GridDetector(self.scene.array, self.scene.users, self.scene.modulation)
        solve = partial(decode_slot, Listener(form), np.ones(SUBCARRIERS, bool))
        data = detector.streams(grid.transpose(2, 0, 1)[None], solve)[0].data
        assert data is not None
        return [form.unpack(user, row.tobytes()) for user, row in enumerate(data[0])]

    def _linear(
        self, grid: np.ndarray, form: PacketFormat, noise: float, channel: np.ndarray | None
    ) -> list[Packet | None]:
        scene, rows, data = self.scene, self._rows, self._data
        covariance = np.tile(noise * np.eye(grid.shape[2], dtype=complex), (SYMBOLS, 1, 1))
        if channel is None:
            channel, blur = dmrs.estimate(grid, rows, scene.users, noise, scene.fading.correlation)
            covariance += blur
        symbols, variance = dmrs.equalise(grid[data], channel[data], covariance[data])
        llrs = form.layout.constellation.llrs(symbols, variance)
        return [form.decode(user, row) for user, row in enumerate(llrs)]
