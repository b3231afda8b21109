"""The refined chain: subspace, ℓ3 start, separation, users, and cancellation where it is needed."""

import numpy as np

from ..dsp.linalg import Matrix, adjoint
from . import quality
from .assessment import Assessment, find_users
from .cancellation import cancel_interference
from .carrier import carriers
from .denoising import denoise
from .interference import is_coloured
from .separation import MAX_ATTEMPTS, separate
from .settings import RefinedSettings
from .sparsity import sparse_start
from .streams import Streams, of_one_frame
from .subspace import signal_subspace

# Keeps the channel's fit finite where two streams' decisions agree.
RIDGE = 1e-6


def fit_channel(streams: Matrix, sent: Matrix, doubt: np.ndarray) -> Matrix:
    """The least-squares A of streams ≈ A · sent, where each row of sent is in that much doubt."""
    gram = sent @ adjoint(sent) + np.diag(doubt + RIDGE) * sent.shape[1]
    return adjoint(np.linalg.solve(gram, sent @ adjoint(streams)))


def separate_refined(frame: Matrix, settings: RefinedSettings) -> Streams:
    """The users' streams in one (M, T) frame of about unit scale."""
    points, users = settings.layout.constellation, settings.layout.users
    subspace = signal_subspace(frame, settings.sketch)
    rank, none = len(subspace.streams), np.zeros(0, np.float32)
    if not rank:
        return of_one_frame(
            points,
            subspace.streams,
            none,
            none,
            channel=subspace.basis,
            noise_power=subspace.noise_power,
            taps=0,
            iterations=0,
            converged=True,
        )
    coloured = is_coloured(frame, subspace)
    start, steps = sparse_start(subspace, settings.array)
    subspace, start = denoise(frame, subspace, start, settings.array)
    # In coloured noise, a poor stream needs more taps before it needs another attempt.
    fit, taken = separate(subspace, start, settings, 1 if coloured else MAX_ATTEMPTS)
    found, converged = find_users(subspace, fit, points, users)
    steps += taken
    if coloured or rank == users and not found.has_all(users):
        found, converged, taken = cancel_interference(frame, found, converged, coloured, settings)
        steps += taken
    if not found.subspace.noise_power and not converged:
        converged = bool(quality.shows_points(found.outputs, found.error, points).all())
    return _as_streams(found, steps, converged, settings)


def _as_streams(
    found: Assessment, steps: int, converged: bool, settings: RefinedSettings
) -> Streams:
    subspace, fit = found.subspace, found.fit
    taps, frame_len = subspace.streams.shape
    first_phase = carriers(fit.cfo, frame_len)[:, 0]
    mixing = fit_channel(subspace.streams, found.sent, found.doubt) * first_phase
    return of_one_frame(
        settings.layout.constellation,
        found.outputs,
        found.error,
        fit.cfo,
        channel=subspace.basis @ (subspace.factor @ mixing),
        filters=subspace.in_antennas(fit.filters) * first_phase.conj()[:, None],
        noise_power=subspace.noise_power,
        taps=taps,
        iterations=steps,
        converged=converged,
    )
