"""The paper's detector from frame to users: `method="l3"`."""

import numpy as np

from ..channels.arrays import beamspace
from . import l3, quality
from .header import header_error, resolve_by_reference
from .linalg import Matrix, squared, unit_rows
from .refined import fit_channel
from .result import Findings
from .settings import PaperSettings
from .subspace import noise_left


def detect_paper(frame: Matrix, settings: PaperSettings) -> Findings:
    """Every user's symbols from one (M, T) frame of about unit scale. All count as sending."""
    layout, points = settings.layout, settings.layout.constellation
    beams = beamspace(frame, settings.array)
    given = l3.precondition(beams, layout.users) if settings.precondition else beams
    ascent = l3.ascend(given, settings.start, settings.weights, settings.steps, settings.tolerance)
    estimate = l3.rounding(given, ascent.estimate) if settings.rounding else ascent.estimate
    if settings.precondition:
        streams = l3.least_squares(beams, given, estimate)
    else:
        streams = np.linalg.pinv(estimate)
    streams = unit_rows(streams) * np.float32(np.sqrt(layout.frame_len))
    users, turns = resolve_by_reference(streams, layout)
    symbols = streams * turns[:, None]

    variance = quality.error_variance(symbols, points)
    error = header_error(symbols, users, layout)
    suspect = quality.is_tone(symbols) | quality.is_misfit(
        error, variance, layout.header_len, points
    )
    channel = fit_channel(frame, symbols, np.zeros(layout.users, np.float32))
    energy, explained = (squared(part).sum(dtype=float) for part in (frame, channel @ symbols))
    return Findings(
        users=users,
        symbols=symbols,
        variance=np.where(suspect, np.maximum(variance, 1), variance),
        channel=channel,
        cfo=np.zeros(layout.users, np.float32),
        noise_power=noise_left(energy, explained, frame.shape, layout.users),
        iterations=len(ascent.objective),
        converged=ascent.converged,
        trace=(ascent.objective, ascent.optimality),
    )
