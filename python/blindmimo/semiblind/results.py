"""A solved slot as `Streams`."""

import numpy as np

from ..detection.judging import judged
from ..detection.soft import MIN_VARIANCE
from ..detection.streams import INACTIVE_SINR_DB, Streams
from ..dsp.linalg import squared
from .solver import Solved


def errors_of(solved: Solved) -> tuple[np.ndarray, np.ndarray]:
    """(K,) the error power that each user's outputs are expected to have, and that which they have.

    The second is measured against the symbols sent if the CRC holds. Both are NaN with no user.
    """
    attempt = solved.attempt
    expected, found = np.full((2, attempt.allocation.users), np.nan)
    expected[list(solved.heard)] = found[list(solved.heard)] = 1
    for row in attempt.after.rows & solved.heard:
        grant = attempt.allocation.grants[row]
        if row not in attempt.decoded:
            own = attempt.qualities[row]
            # A refit to blurred points takes noise for signal, and so only seems better.
            proven = own if own.is_clear else solved.firsts[row].qualities[row]
            expected[row] = found[row] = max(own.error, proven.error)
            continue
        some = judged(len(grant.data_at))
        symbols, variance = (each[row].ravel()[grant.data_at[some]] for each in attempt.out[:2])
        bits = solved.words[row].reshape(len(grant.data_at), -1).take(some, axis=0) < 0
        sent = grant.points.modulate(bits.ravel().view(np.uint8))
        found[row] = max(squared(symbols - sent).mean(), MIN_VARIANCE)
        expected[row] = max(variance.mean(), found[row] / 2)
    return expected, found


def streams_of(solved: Solved, errors: np.ndarray, unit: complex, cfo: np.ndarray) -> Streams:
    """Of one frame, in a batch. The grid was the snapshots over `unit`."""
    attempt, active = solved.attempt, ~np.isnan(errors)
    out, allocation = attempt.out, attempt.allocation
    symbols, variance = (each.reshape(1, allocation.users, -1) for each in out[:2])
    symbols.put(allocation.silent, 0)
    variance.put(allocation.silent, 0)
    if not active.all():
        symbols[0, ~active] = variance[0, ~active] = 0
    is_sound = bool(solved.heard) and attempt.sound >= solved.heard
    sinr_db = np.where(active, -10 * np.log10(errors), INACTIVE_SINR_DB)
    return Streams(
        allocation.grants[0].points,
        symbols=symbols,
        active=active[None],
        sinr_db=sinr_db.astype(np.float32)[None],
        channel=(out.channel.T * (unit * active)).astype(np.complex64)[None],
        cfo=(cfo * active).astype(np.float32)[None],
        delays=np.zeros((1, len(active)), np.float32),
        noise_power=np.array([out.noise * abs(unit) ** 2]),
        taps=np.zeros(1, np.int32),
        iterations=np.array([solved.passes], np.int32),
        converged=np.array([is_sound and (attempt.has_code or not allocation.is_ambiguous)]),
        held_out=symbols,
        held_variance=variance,
    )
