"""What the decoder makes of one stream: whose it is, how it is turned, and what it holds."""

from dataclasses import dataclass

import numpy as np

from ..coding.layered import MOST_HEARD, STEPS_A_NAT
from ..coding.packets import PacketFormat
from ..detection.known_symbols import known_symbol_terms
from ..dsp.linalg import Matrix, squared
from ..frames.constellations import NEGLIGIBLE_NATS

UNLIKELY_NATS = 12.0  # a rotation that the header puts this far behind is not tried
MAX_ADDED = 8.0  # nats of a decoder that has not finished, which may yet be wrong
# What such a decoder adds must make the bits this many nats likelier each, or it is no help.
LEAST_GAIN = 0.01


@dataclass(frozen=True, eq=False)
class Heard:
    """A stream's (T,) symbols by the decoder's word too, in the stream's own rotation."""

    mean: Matrix
    doubt: np.ndarray  # their variance
    rotation: complex  # the likeliest factor that makes them the symbols sent
    gain: float = np.inf  # nats a bit
    user: int | None = None  # whose CRC holds
    data: bytes = b""  # what the code then carries


def added_to(heard: np.ndarray, decoded: np.ndarray) -> tuple[np.ndarray, float]:
    """What a decoder that has not finished adds to some LLRs, and the nats by which they agree."""
    heard = np.clip(heard, -MOST_HEARD / STEPS_A_NAT, MOST_HEARD / STEPS_A_NAT)
    added = np.clip(decoded - heard, -MAX_ADDED, MAX_ADDED)
    return added, float(np.log1p(np.tanh(heard / 2) * np.tanh(added / 2)).sum())


class Listener:
    """For a code that `is_soft`. It keeps no state, so threads may share it."""

    def __init__(self, packet_format: PacketFormat) -> None:
        self.format, self.layout = packet_format, packet_format.layout

    def hear(self, symbols: Matrix, variance: np.ndarray) -> Heard | None:
        """From unbiased symbols and their variances, of which a zero marks a missing symbol.

        The header only orders the trials: parity picks the rotation, and the CRC the user.
        None if the decoder has nothing to add.
        """
        layout, points, at = self.layout, self.layout.constellation, self.layout.header_at
        header = known_symbol_terms(symbols[at], variance[at], layout).sum(axis=-1)
        nats = np.logaddexp.reduce(header, axis=0)
        variance = np.where(variance > 0, variance, np.inf)
        guesses = []
        for turn in np.argsort(-nats, kind="stable"):
            if nats[turn] < nats.max() - UNLIKELY_NATS:
                break
            rotation = points.rotations[turn]
            llrs = self.format.llrs(rotation * symbols[layout.data_at], variance[layout.data_at])
            decoded = self.format.code.decode(llrs[None])
            data = decoded.data[0].tobytes()
            for user in np.argsort(-header[:, turn]).tolist() if decoded.ok[0] else ():
                if self.format.is_from(user, data):
                    return self.known(user, data, rotation)
            added, agreement = added_to(llrs, decoded.llrs[0])
            guesses.append((nats[turn] + agreement, agreement / len(added), rotation, added))
        _, gain, rotation, added = max(guesses, key=lambda guess: guess[0])
        if not gain > LEAST_GAIN:
            return None
        mean, doubt = self._posterior(rotation * symbols, variance, added)
        return Heard(mean / rotation, doubt, rotation, gain)

    def known(self, user: int, data: bytes, rotation: complex = 1) -> Heard:
        """The stream of a packet whose CRC holds."""
        sent = self.layout.build(self.format.bits_of(data), user)
        return Heard(sent / rotation, np.zeros(len(sent), np.float32), rotation, np.inf, user, data)

    def _posterior(
        self, symbols: Matrix, variance: np.ndarray, added: np.ndarray
    ) -> tuple[Matrix, np.ndarray]:
        """Each symbol's mean and variance, with the LLRs `added` as its bits' priors."""
        points = self.layout.constellation
        ones = points.bits(np.arange(len(points.points))[:, None]).astype(np.float32)
        # The exponent is linear in these: the symbol's two parts, its precision and its priors.
        terms = np.zeros((3 + ones.shape[1], len(symbols)), np.float32)
        terms[:3] = symbols.real / variance, symbols.imag / variance, 1 / variance
        terms[3:, self.layout.data_at] = added.reshape(-1, ones.shape[1]).T
        parts = points.points.view(np.float32).reshape(-1, 2)
        nats = np.column_stack([2 * parts, -squared(points.points), -ones]) @ terms
        weights = np.exp(np.maximum(nats - nats.max(axis=0), NEGLIGIBLE_NATS))
        weights /= weights.sum(axis=0)
        mean = (weights.T @ parts).view(np.complex64)[:, 0]
        return mean, np.maximum(squared(points.points) @ weights - squared(mean), 0)
