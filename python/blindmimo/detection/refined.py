"""The refined chain: subspace, ℓ3 start, separation, then users, SINR and channel."""

import numpy as np

from . import quality
from .carrier import carriers
from .denoising import denoise
from .linalg import Matrix, adjoint
from .separation import separate
from .settings import RefinedSettings
from .soft import soft_decisions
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
    """The streams in one (M, T) frame of about unit scale."""
    points = settings.layout.constellation
    subspace = signal_subspace(frame, settings.sketch)
    rank, frame_len = subspace.streams.shape
    if not rank:
        none = np.zeros(0, np.float32)
        return of_one_frame(
            subspace.streams,
            none,
            subspace.basis,
            none,
            noise_power=subspace.noise_power,
            iterations=0,
            converged=True,
        )
    start, steps = sparse_start(subspace, settings.array)
    subspace, start = denoise(frame, subspace, start, settings.array)
    separation = separate(subspace, start, settings)
    fit, overlap = separation.fit, rank / frame_len

    outputs = fit.outputs(subspace.streams)
    soft = soft_decisions(outputs, points, fit.variance)
    nats = quality.evidence(outputs, soft, fit.variance, points)
    found = quality.is_clean(soft.variance, points, overlap)
    noise = subspace.noise_in(fit.filters)
    found |= quality.is_user(nats, noise, len(frame), rank)
    expected = subspace.expected_variance(noise)
    variance = quality.honest_variance(outputs, soft.variance, expected, points, overlap)[found]
    carrier = carriers(fit.cfo, frame_len)
    mixing = fit_channel(subspace.streams, soft.mean * carrier, soft.doubt) * carrier[:, 0]
    outputs, mixing = outputs[found], mixing[:, found]

    converged = separation.converged
    if not subspace.noise_power:
        converged = converged or bool(quality.is_resolved(variance, points).all())

    tone = quality.is_tone(outputs)
    return of_one_frame(
        outputs,
        np.where(tone, np.maximum(variance, 1), variance),
        subspace.basis @ (subspace.factor @ mixing),
        fit.cfo[found],
        noise_power=subspace.noise_power,
        iterations=steps + separation.steps,
        converged=converged and not tone.any(),
    )
