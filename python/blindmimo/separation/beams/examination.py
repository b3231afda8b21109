"""Looks at a window as that of one sender: which tiles suit it, and is it really one?"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from ...dsp.linalg import TINY, Matrix, adjoint, squared
from ...dsp.spectra import kurtosis_sigmas, running_median, spread
from ..space import FAINT, NOISE_SNAPSHOTS, RANGE, Space, filtered_edge
from ..stages import Stages
from .tiles import Halves, Tiling, best_tiling, halves_of, powers_along, traces

SQUARINGS = 4  # of a covariance, which then shows its first eigenvector
# Finer tiles are worth it if they gather this much more of the power. Halving what is left over
# counts as the second number, since weak echoes still distort a strong signal.
WORTH, LEFTOVER_WORTH = 0.02, 0.03
UNEVEN = 1.5  # of the rms noise, which calls for a second choice of the tiles
NOISE_STEPS, NOISE_TILES = 6, 256
MAX_NOISE_RATIO = 1e4
CUMULANT_SIGMAS = 10.0
# One sender: tiles explain so much of the other directions, and jumps between them do not.
EXPLAINED, BY_JUMPS = 0.85, 0.5
# sin² between neighbours' channels. A jump lies within these, at so many times the usual turn.
LEAST_JUMP, JUMP, SUDDEN = 0.1, 0.6, 12.0
CARRIER_REACH, MOSTLY_CARRIER = 0.005, 0.5  # in cycles a sample, and of the power
PAIR_LEFTOVER = 0.02  # that two antennas may leave, since their noise is not known
STRONG = 1e-3  # of the typical tile's power
# Where a narrow sender rises out of another, a tile's second direction has this share of its first.
# That counts in tiles so far above the noise, and not in a fade among so many neighbours.
CROSSING, CLEAR, NEAR = 0.15, 10.0, 17
FOREIGN = 0.01  # of the power: less, at crossings and between jumps, may be a spur or chance


@dataclass(frozen=True)
class Examination:
    space: Space
    tiling: Tiling
    gains: np.ndarray  # (M,), which bring the antennas' noise to unit power
    is_flat: bool  # all of the window has at most one direction
    is_one: bool  # or else its directions are those of one sender, with echoes or fading
    has_others: bool  # its tiles show that they are not


def leading(matrices: np.ndarray) -> np.ndarray:
    """The first eigenvectors of (..., M, M) covariances, or zeros for zeros."""
    for _ in range(SQUARINGS):
        matrices = matrices / (traces(matrices)[..., None, None] + np.float32(TINY))
        matrices = matrices @ matrices
    column = np.einsum("...mm->...m", matrices).real.argmax(axis=-1)
    vectors = np.take_along_axis(matrices, column[..., None, None], axis=-1)
    return unit((matrices @ unit(vectors[..., 0])[..., None])[..., 0])


def unit(vectors: np.ndarray) -> np.ndarray:
    parts = np.ascontiguousarray(vectors).view(vectors.real.dtype)
    return vectors / np.sqrt(np.einsum("...m,...m->...", parts, parts) + 1e-37)[..., None]


def examine(snapshots: Matrix, stages: Stages) -> Examination | None:
    """Of a power of two of snapshots. None if there is nothing in them."""
    peak = abs(snapshots.view(np.float32)).max(initial=0)
    scale = 2.0 ** -max(int(np.frexp(peak)[1]), -126)
    covariance = stages.covariance(snapshots * np.float32(scale))[0]
    if not peak:
        return None
    space = Space.of(covariance, len(snapshots))
    live = space.live
    own, gains = covariance[np.ix_(live, live)], np.zeros(len(live))
    # What the other antennas do not explain, as factor analysis starts
    gains[live] = np.sqrt(np.linalg.inv(own + RANGE * np.diag(own.diagonal())).diagonal().real)
    snapshots = np.ascontiguousarray(snapshots[:, live]) * (scale * gains[live]).astype(np.float32)
    best, whole = best_tiling(snapshots, _score, WORTH, stages)
    is_pair = best.tiling == whole.tiling and live.sum() == 2
    levels = _pair_noise(snapshots) if is_pair else _noise(best)
    gains[live] /= levels
    if levels.max() > UNEVEN * levels.min():  # the noisiest antenna has swayed the choice
        best, whole = best_tiling(snapshots / levels.astype(np.float32), _score, WORTH, stages)
    else:
        units = np.outer(levels, levels).astype(np.float32)
        best, whole = (Halves(x.tiling, x.even / units, x.odd / units) for x in (best, whole))
    is_still = best.tiling == whole.tiling
    powers = np.linalg.eigvalsh(whole.even[0, 0] + whole.odd[0, 0])[::-1]
    chance = filtered_edge(len(powers), len(snapshots)) ** 2
    is_flat = is_still and len(powers) > 2 and powers[1] < FAINT**0.5 * chance * powers[-1]
    is_one, has_others = (False, False) if is_still else _verdicts(best, whole)
    if is_one and best.tiling.bins == 1 and (rest := _sidebands(snapshots / levels)) is not None:
        pair = (halves_of(rest, each.tiling, stages) for each in (best, whole))
        is_one = _verdicts(*pair)[0]
    return Examination(space, best.tiling, gains * scale, is_flat, is_one, has_others)


def _score(halves: Halves) -> float:
    share = powers_along(leading(halves.even), halves.odd).sum() / (traces(halves.odd).sum() + TINY)
    return float(np.log(share + TINY) - LEFTOVER_WORTH * np.log2(max(1 - share, RANGE)))


def _noise(halves: Halves) -> np.ndarray:
    """Each antenna's rms noise: factor analysis with one factor in each tile."""
    size = halves.even.shape[-1]
    tiles = (halves.even + halves.odd).reshape(-1, size, size) / 2
    tiles, levels = tiles[spread(len(tiles), NOISE_TILES)].astype(complex), np.ones(size)
    for _ in range(NOISE_STEPS * (size > 1)):
        evened = tiles / np.outer(levels, levels)
        vectors = np.linalg.eigh(evened)[1][..., -1:]
        rest = np.eye(size) - vectors @ adjoint(vectors)
        left = np.einsum("tmm->m", rest @ evened @ rest).real
        ratios = left / (np.einsum("tmm->m", rest).real + TINY)
        levels *= np.sqrt(np.maximum(ratios, RANGE * traces(evened).mean()))
        levels = np.maximum(levels, levels.max() / MAX_NOISE_RATIO**0.5)
    return levels


def _pair_noise(snapshots: Matrix) -> np.ndarray:
    """Two antennas' covariance cannot tell whose the noise is, but their fourth cumulants can."""
    signals = snapshots.T.astype(complex)
    powers, cross = squared(signals).mean(axis=1), abs(np.vdot(*signals)) / len(snapshots)
    noise = powers * (1 - cross / np.sqrt(powers.prod()))
    if min(kurtosis_sigmas(each, NOISE_SNAPSHOTS) for each in signals) > CUMULANT_SIGMAS:
        cumulants = np.mean(squared(signals) ** 2, axis=1) - 2 * powers**2
        cumulants = abs(cumulants - squared(np.mean(signals**2, axis=1)))
        shares = powers - cross * (cumulants / cumulants[::-1]) ** 0.25
        if shares.min() > -noise.min() / 2:  # or the channel is not flat
            noise = np.clip(shares, 2 * noise / MAX_NOISE_RATIO**0.5, 2 * noise)
    return np.sqrt(np.maximum(noise, RANGE * powers))


def _sidebands(snapshots: Matrix) -> Matrix | None:
    """If they are mostly a carrier. Several carriers close together look like one that fades."""
    spectra = scipy.fft.fft(snapshots.astype(np.complex64), axis=0)
    powers, reach = squared(spectra).sum(axis=1), int(CARRIER_REACH * len(spectra))
    near = (powers.argmax() + np.arange(-reach, reach + 1)) % len(spectra)
    if powers[near].sum() < MOSTLY_CARRIER * powers.sum():
        return None
    spectra[near] = 0
    return scipy.fft.ifft(spectra, axis=0, overwrite_x=True)


def _verdicts(best: Halves, whole: Halves) -> tuple[bool, bool]:
    """Whether it is surely one sender, and whether surely not.

    A sender's channel changes smoothly, but it jumps where another sender takes over.
    """
    size = best.even.shape[-1]
    # Along the axis with the more tiles, and from line to line of those
    axis = int(best.even.shape[0] > best.even.shape[1])
    even, odd = (np.fft.fftshift(x, axes=1).swapaxes(0, axis) for x in (best.even, best.odd))
    line, even, odd = even.shape[1], even.reshape(-1, size, size), odd.reshape(-1, size, size)
    axes = np.linalg.eigh(even)[1][..., ::-1]
    powers = np.einsum("tmk,tmk->tk", axes.conj(), odd @ axes).real
    first, second, profile = powers[:, 0], powers[:, 1], powers.mean(axis=0)
    floor = profile[-1] if size > 2 else np.median(second)
    strong = first > max(STRONG * np.sum(first**2) / first.sum(), 2 * floor)
    is_clear = strong & (first > np.maximum(CLEAR * floor, running_median(first, NEAR) / 2))
    if len(places := np.flatnonzero(strong)) < 2:
        return False, False

    vectors, follows = axes[places, :, 0], (np.diff(places) == 1) & (places[1:] % line > 0)
    turns = 1 - squared(np.sum(vectors[1:] * vectors[:-1].conj(), axis=1))
    are_clear = follows & is_clear[places[1:]] & is_clear[places[:-1]]
    usual = np.median(turns[are_clear]) if are_clear.any() else 1
    jumps = turns > np.where(follows, np.clip(SUDDEN * usual, LEAST_JUMP, JUMP), LEAST_JUMP)
    runs = np.add.reduceat(odd[places], np.append(0, np.flatnonzero(jumps) + 1))
    by_run, together = (np.linalg.eigvalsh(x)[..., -1].sum() for x in (runs, runs.sum(axis=0)))
    is_in_pieces = by_run - together >= BY_JUMPS * (first[strong].sum() - together)
    crossings = is_clear & (second - floor > max(CROSSING, usual) * first)
    sudden = places[1:][jumps & are_clear & (turns > SUDDEN * usual)]
    foreign = second[crossings].sum() + _between_jumps(first * strong, sudden, line)
    has_others = foreign > FOREIGN * first.sum()

    noise = (size - 1) * floor * (size > 2)
    flat = traces(whole.odd).sum() - powers_along(leading(whole.even), whole.odd).sum() - noise
    is_explained = profile[1:].sum() - noise <= (1 - EXPLAINED) * flat
    # What finer tiles would not gather is another sender's, as the sidebands of two close carriers.
    is_white = profile[1] < FAINT * floor if size > 2 else profile[1] < PAIR_LEFTOVER * profile[0]
    is_explained = is_explained and (is_white or best.tiling.is_finest)
    return bool(is_explained and not (is_in_pieces or has_others)), bool(has_others)


def _between_jumps(powers: np.ndarray, jumps: np.ndarray, line: int) -> float:
    """The power of the runs of tiles that the jumps cut off, beyond two in each line."""
    starts = np.union1d(jumps, np.arange(0, len(powers), line))
    runs = np.add.reduceat(powers, starts)
    lines = np.split(runs, np.flatnonzero(starts % line == 0)[1:])
    return float(sum(np.sort(each)[:-2].sum() for each in lines))
