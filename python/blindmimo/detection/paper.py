"""The paper's detector from frame to streams: `method="l3"`."""

import numpy as np

from ..antennas.arrays import beamspace
from ..dsp.linalg import Matrix, squared, unit_rows
from ..frames.layout import FrameLayout
from . import l3, quality
from .carrier import find_phase
from .foreign import is_narrowband
from .refined import fit_channel
from .settings import PaperSettings
from .streams import Streams, of_one_frame
from .subspace import noise_left


def separate_paper(frame: Matrix, settings: PaperSettings) -> Streams:
    """K streams from one (M, T) frame of about unit scale. All users count as sending."""
    layout, points = settings.layout, settings.layout.constellation
    beams = beamspace(frame, settings.array)
    given = l3.precondition(beams, layout.users) if settings.precondition else beams
    ascent = l3.ascend(given, settings.start, settings.weights, settings.steps, settings.tolerance)
    estimate = l3.rounding(given, ascent.estimate) if settings.rounding else ascent.estimate
    if settings.precondition:
        streams = l3.least_squares(beams, given, estimate)
    else:
        streams = np.linalg.pinv(estimate)
    symbols = unit_rows(streams) * np.float32(np.sqrt(layout.frame_len))
    symbols *= onto_points(symbols, layout)[:, None]
    variance = quality.error_variance(symbols, points)
    none = np.zeros(layout.users, np.float32)
    channel = fit_channel(frame, symbols, none)
    energy, explained = (squared(part).sum(dtype=float) for part in (frame, channel @ symbols))
    return of_one_frame(
        points,
        symbols,
        np.where(is_narrowband(symbols), np.maximum(variance, 1), variance),
        none,
        channel=channel,
        filters=np.linalg.pinv(channel),
        taps=0,
        noise_power=noise_left(energy, explained, frame.shape, layout.users),
        iterations=len(ascent.objective),
        converged=ascent.converged,
        objective=ascent.objective,
        optimality=ascent.optimality,
    )


def onto_points(symbols: Matrix, layout: FrameLayout) -> np.ndarray:
    """The unit factor for each row: the paper's, which puts the reference symbol in its place."""
    if not layout.header_len:
        return find_phase(symbols, layout.constellation)
    phase = np.angle(layout.headers[0, 0] * symbols[:, 0].conj())
    return np.exp(1j * phase).astype(np.complex64)
