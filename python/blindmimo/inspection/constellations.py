"""Names the constellation of some symbols by its likelihood, or declines to."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from ..dsp.linalg import TINY, squared
from ..frames.constellations import constellation
from .lines import line_in, turned

# The power that takes the data out of the phase, and how many points lie on a side or a circle.
KINDS = {
    "bpsk": (2, 2),
    "qpsk": (4, 2),
    "8psk": (8, 8),
    "16qam": (4, 4),
    "64qam": (4, 8),
    "256qam": (4, 16),
}
SYMBOLS, STEPS = 3000, 7
MEMORIES = 48, 400, 4000  # symbols, over which the phase is taken as still
MARGIN, MARGIN_IN_ALL = 0.015, 20.0  # nats a symbol by which the best must lead, and in all
# The noise over the squared distance between points. Beyond these a denser grid cannot be likelier,
# or cannot be told from this one, which then is only a rival.
SHARP, BLURRED = 0.04, 0.5
UNEVEN = 0.04  # the points' use may differ from equal by this chi-square, beyond chance
# Nats a symbol by which a picture of the symbols may be likelier. A quarter of the lead is added,
# since what other senders leave in them is not Gaussian.
MISFIT = 0.03
# Symbols nearer to their points than this, over that distance and at most, need no picture. It
# would show what little the radio and the filters have left.
CLEAN, CLEAN_NOISE = 0.01, 0.004
SPUR = 0.01  # the most power of a tone that is taken out of them


class Named(NamedTuple):
    name: str
    likelihood: float  # nats a symbol
    unevenness: float
    carrier: float  # cycles a symbol
    symbols: np.ndarray  # upright: those that were judged
    noise: float
    every: np.ndarray


def named(symbols: np.ndarray) -> Named | None:
    """They may have any carrier and gain, and a faint tone such as the rest of a radio's DC."""
    symbols = symbols / np.sqrt(squared(symbols).mean() + TINY)
    first, is_sure = _likeliest(symbols)
    if first and not is_sure and (spur := _spur(first)) is not None:
        phases = np.exp(1j * np.angle(symbols * first.every.conj()))
        first, is_sure = _likeliest(symbols - spur * phases)
    return first if is_sure else None


def _likeliest(symbols: np.ndarray) -> tuple[Named | None, bool]:
    """And whether it passes."""
    best: dict[str, Named] = {}
    for fit in _fits(symbols):
        if fit.name not in best or fit.likelihood > best[fit.name].likelihood:
            best[fit.name] = fit
    if not best:
        return None, False
    first, *others = sorted(best.values(), key=lambda each: -each.likelihood)
    rival = max([_without_phase(first.symbols), *(each.likelihood for each in others)])
    lead = first.likelihood - rival
    if lead < max(MARGIN, MARGIN_IN_ALL / len(first.symbols)) or first.unevenness > UNEVEN:
        return first, False
    is_clean = first.noise < min(CLEAN * constellation(first.name).gap, CLEAN_NOISE)
    return first, is_clean or _as_it_lies(first) < first.likelihood + MISFIT + lead / 4


def _spur(fit: Named) -> np.ndarray | None:
    rest = fit.every - constellation(fit.name).nearest(fit.every)
    if not (line := line_in(rest)):
        return None
    size = turned(rest, line.frequency).mean()
    return turned(np.full_like(rest, size), -line.frequency) if abs(size) ** 2 < SPUR else None


def upright(symbols: np.ndarray, name: str) -> np.ndarray:
    """Symbols of a known constellation, whose carrier is nearly still."""
    power, side = KINDS[name]
    memory = MEMORIES[side > 2]
    return _steadied(symbols, _raised(symbols, power), power, memory)


def _raised(symbols: np.ndarray, power: int) -> np.ndarray:
    return symbols**power if power == 4 else symbols**power / (abs(symbols) ** (power - 2) + TINY)


def _steadied(symbols: np.ndarray, raised: np.ndarray, power: int, memory: int) -> np.ndarray:
    smooth = scipy.ndimage.uniform_filter1d(raised, memory) - raised / memory  # not its own
    phase = np.unwrap(np.angle(smooth * (-1 if power == 4 else 1))) / power
    return (symbols * np.exp(-1j * phase)).astype(np.complex64)


def _fits(symbols: np.ndarray) -> Iterator[Named]:
    for power in (2, 4, 8):
        raised = _raised(symbols, power)
        if not (line := line_in(raised)):
            continue
        carrier, raised = line.frequency / power, turned(raised, line.frequency)
        first, still = max(len(symbols) - SYMBOLS, 0) // 2, turned(symbols, carrier)
        for memory in MEMORIES:
            every = _steadied(still, raised, power, memory)
            judged = every[first:][:SYMBOLS]
            starts: list[float] = []
            for name, (own, side) in KINDS.items():
                if own == power and (side <= 4 or power == 8 or memory > MEMORIES[0]):
                    # A dense grid's noise is found slowly, so it also starts from a coarser one's.
                    points = constellation(name).points
                    tried = (_mixture(judged, points, x) for x in (0.2 / len(points), *starts))
                    likelihood, unevenness, noise = max(tried)
                    starts = [noise] * (side >= 4)
                    blur = noise / constellation(name).gap
                    unevenness = np.inf if blur > BLURRED else unevenness
                    yield Named(name, likelihood, unevenness, carrier, judged, noise, every)
                    if not SHARP < blur <= BLURRED:
                        break


def _mixture(symbols: np.ndarray, points: np.ndarray, noise: float) -> tuple[float, float, float]:
    """Expectation and maximisation of the gain and the noise, with equally likely points."""
    power = float(squared(symbols).mean())
    gain = complex(np.sqrt(max(power - noise, power / 4)))
    for _ in range(STEPS):
        distances = squared(symbols[:, None] - np.complex64(gain) * points)
        nearest = distances.min(axis=1)
        weights = np.exp(np.maximum((nearest[:, None] - distances) / np.float32(noise), -50))
        totals = weights.sum(axis=1)
        likelihood = np.mean(np.log(totals) - nearest / noise) - np.log(np.pi * noise * len(points))
        weights /= totals[:, None]
        used = weights.mean(axis=0)
        gain = complex(np.vdot(weights @ points, symbols)) / len(symbols) / (used @ squared(points))
        noise = max(power - abs(gain) ** 2 * float(used @ squared(points)), 1e-5)
    unevenness = np.mean((used * len(points) - 1) ** 2) - 2 * len(points) / len(symbols)
    return float(likelihood), float(unevenness), noise


def _without_phase(symbols: np.ndarray) -> float:
    """The likelihood if any phase were as likely, with the sizes that the symbols have."""
    powers = np.sort(squared(symbols).astype(float))
    reach = max(int(np.sqrt(len(powers))) // 2, 2)
    spacings = (powers[reach:] - powers[:-reach]) * len(powers) / reach
    return float(-np.log(np.pi * spacings + 1e-9).mean())


def _as_it_lies(fit: Named) -> float:
    """The likelihood of each symbol under a smoothed picture of all the others."""
    symbols, width = fit.symbols[:1500], fit.noise / 4
    likeness = np.exp(np.maximum(-squared(symbols[:, None] - fit.symbols) / np.float32(width), -50))
    density = (likeness.sum(axis=1, dtype=float) - 1) / (np.pi * width * len(fit.symbols))
    return float(np.log(np.maximum(density, 0) + 1e-3).mean())
