"""What is on the air beside the users: interferers, and the users' own echoes.

Root-raised-cosine pulses and white noise leave snapshots a whole symbol apart uncorrelated, on any
flat channel. So C, the covariance at that lag, shows the rest. A narrowband source is an
eigenvector of the whitened C, with its own correlation as the eigenvalue. Anything else is echoes.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from ..detection.quality import kurtosis
from ..dsp.edge import noise_edge
from ..dsp.linalg import TINY, adjoint, ridge_inverse, squared
from ..dsp.spectra import blocks_of
from ..link import Link
from .finding import Finding
from .outcome import Outcome

WEAKEST = 0.01  # of the power in the band: an interferer with less does not matter
LINE = 25.0  # times the typical bin's power, which noise reaches in no bin
LINE_BINS = 2  # on each side, over which the window spreads a tone
# An echo can give a stream a correlation of a half or a little more, but no constant envelope.
NARROW, STATION = 0.75, 0.25
CONSTANT_ENVELOPE = 1.12  # a kurtosis: pulses of PSK have 1.2
ECHO = 0.15  # an amplitude, relative to the direct signals'
ECHO_SYMBOLS, FAR_ECHO_SYMBOLS = 8, 32
ECHO_CHANCE = 4.0  # times the energy that random data leave in C
# Sources are counted in blocks so short that a moving user stays one, and most blocks must agree.
MIN_BLOCK_SYMBOLS = 32
AGREEING = 0.75
NOISE_MARGIN = 1.4  # times the largest power that noise usually has
EXTRA = 0.02  # of the median source's power. Images from I/Q imbalance have less.
RIDGE = 1e-5
DULL_SYMBOLS, DULL_SHARE = 8192, WEAKEST / 4
REPEATING = " A sender who repeats the same symbols looks the same, and must scramble its data."


@dataclass(frozen=True)
class Interferer:
    kind: str
    frequency: float
    share: float  # of the power
    unit: str = "times the symbol rate"
    may_be_user: bool = False

    @property
    def finding(self) -> Finding:
        return Finding(
            "interferer",
            f"There is an interferer: {self.kind} at {self.frequency:+.2f} {self.unit} "
            f"from the centre, with {self.share:.0%} of the power. Cancelling it takes one spare "
            "antenna. If none is left, change the frequency." + REPEATING * self.may_be_user,
        )


def has_dull_data(outcome: Outcome, link: Link) -> bool:
    """Whether the users send padding, idle patterns or preambles, which pass for tones and echoes.

    Those make lines in the decisions themselves. Packets are scrambled, and never do.
    """
    if link.packets:
        return False
    rows = outcome.decisions[:, :DULL_SYMBOLS]
    return any(tone(each[None], link, DULL_SHARE) for each in rows if np.count_nonzero(each) > 1)


def tone(signals: np.ndarray, link: Link, weakest: float = WEAKEST) -> Interferer | None:
    """The strongest spectral line of (A, n) signals."""
    size = scipy.fft.next_fast_len(signals.shape[1])
    taper = np.hanning(signals.shape[1]).astype(np.float32)
    power = squared(scipy.fft.fft(signals * taper, size)).sum(axis=0, dtype=float)
    around = np.arange(-LINE_BINS, LINE_BINS + 1)
    peak = int(power.argmax())
    # The taper hides bursts at the ends, but not the DC that taking off their mean has left.
    total = max(power.sum(), size * np.mean(taper**2) * squared(signals).sum(dtype=float))
    share = power[(peak + around) % size].sum() / (total + TINY)
    beside = power[(peak + np.arange(-8 * len(around), 8 * len(around))) % size]
    headers = link.users * (link.layout.header_len / link.frame_len) ** 2  # they make lines too
    if share < weakest + headers or power[peak] < LINE * np.median(beside):
        return None
    frequency = scipy.fft.fftfreq(size)[peak] * link.sps
    is_central = abs(frequency) <= link.max_cfo + LINE_BINS * link.sps / size
    return Interferer("a tone", frequency, share, may_be_user=bool(is_central) and not link.packets)


def whitened(signals: np.ndarray) -> np.ndarray:
    """Uncorrelated combinations of unit power, but for those that hold next to nothing."""
    powers, axes = np.linalg.eigh((signals @ adjoint(signals)).astype(complex) / signals.shape[1])
    filters = adjoint(axes / np.sqrt(abs(powers) + RIDGE * powers[-1] + TINY))
    return filters.astype(np.complex64) @ signals


def modes(signals: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """The streams that predict only themselves at that lag, and the correlation of each."""
    white = whitened(signals)
    values, vectors = np.linalg.eig(_lagged(white, lag).T)
    return vectors.T @ white, values


def station(signals: np.ndarray, link: Link, outcome: Outcome) -> Interferer | None:
    """The strongest narrowband source. If nobody is received, it may be a user at another rate."""
    streams, correlations = modes(signals, link.sps)
    narrow = (abs(correlations) > NARROW) & bool(outcome.users)
    narrow |= (abs(correlations) > STATION) & (kurtosis(streams) < CONSTANT_ENVELOPE)
    if not narrow.any():
        return None
    streams = streams[narrow]
    powers = squared(signals @ adjoint(streams)).sum(axis=0) / squared(streams).sum(axis=1)
    share, stream = powers.max() / squared(signals).sum(), streams[powers.argmax()]
    frequency = np.angle(np.vdot(stream[:-1], stream[1:])) / (2 * np.pi) * link.sps
    return Interferer("a narrowband station", frequency, share) if share > WEAKEST else None


def echoes(signals: np.ndarray, link: Link, suspected: bool) -> Finding | None:
    """If they are `suspected`, later ones are looked for too.

    What all antennas' signals share alike may come from a filter or a wrong rate. But that is
    strongest at one symbol, so it counts where it stands above that.
    """
    apart = ~np.eye(len(signals), dtype=bool)
    covariance = _lagged(signals, 0)
    chance = ECHO_CHANCE * covariance.trace().real ** 2 * link.sps / signals.shape[1]
    powers = squared(blocks_of(signals, MIN_BLOCK_SYMBOLS * link.sps)).mean(axis=(0, 2))
    chance *= np.mean(powers**2) / (powers.mean() ** 2 + TINY)  # bursts leave fewer symbols
    direct = covariance[apart]
    energy = squared(direct).sum() + TINY
    strongest, shared = 0.0, []
    reach = min(FAR_ECHO_SYMBOLS if suspected else ECHO_SYMBOLS, link.frame_len // 2)
    for symbols in range(1, reach + 1):
        lagged = _lagged(signals, symbols * link.sps)[apart]
        shared.append(squared(np.vdot(direct, lagged)) / energy)
        rest = squared(lagged).sum() - min(shared[-1], shared[0])
        strongest = max(strongest, rest - chance)
    headers = link.layout.header_len / link.frame_len  # which are alike in every frame
    amplitude = math.sqrt(strongest / (squared(covariance).sum() + TINY)) - headers
    if amplitude < ECHO:
        return None
    return Finding(
        "echoes",
        f"The signals arrive with echoes, or through cables of unequal length: about "
        f"{-20 * math.log10(amplitude):.0f} dB below the direct ones. "
        + (
            "Those within a few symbols are equalised. If frames are lost, lower the symbol rate."
            if link.sps > 1
            else "They count as interference. Record 2 or more samples a symbol to equalise them."
        ),
    )


def has_more_sources(signals: np.ndarray, link: Link, count: int) -> bool:
    """Whether more than `count` directions stand above the noise at once."""
    spare, symbols = len(signals) - count - 1, max(MIN_BLOCK_SYMBOLS, 2 * len(signals))
    if spare < 1 or 2 * symbols > min(link.frame_len, signals.shape[1] // link.sps):
        return False
    blocks = blocks_of(signals, symbols * link.sps).swapaxes(0, 1)
    grams = (blocks @ adjoint(blocks)).astype(complex)
    # What the other antennas cannot predict of one is its noise, which this evens out.
    weights = np.sqrt(np.median(np.einsum("nii->ni", ridge_inverse(grams, RIDGE)).real, axis=0))
    powers = np.linalg.eigvalsh(grams * np.outer(weights, weights))[:, ::-1]
    edge = noise_edge(len(signals), symbols) * powers[:, -spare:].mean(axis=1)
    bar = np.maximum(NOISE_MARGIN * edge, EXTRA * powers[:, count // 2])
    return bool(np.mean(powers[:, count] > bar) >= AGREEING)


def another_source(count: int, link: Link) -> Finding:
    remedy = (
        "If it is one more user, raise --users."
        if count == link.users
        else "If it is a user, check its modulation and symbol rate."
    )
    return Finding(
        "interferer",
        f"There is an interferer: signals arrive from at least {count + 1} directions at once, "
        f"and users account for {count}. Cancelling it takes one spare antenna. {remedy}",
    )


def _lagged(signals: np.ndarray, lag: int) -> np.ndarray:
    """C: the mean of x(t + lag) x(t)ᴴ."""
    count = signals.shape[1] - lag
    return signals[:, lag:] @ adjoint(signals[:, :count]) / count
