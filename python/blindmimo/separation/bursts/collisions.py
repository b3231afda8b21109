"""Separates the few senders of one collision, from its own snapshots alone.

Two whitened outputs u and v have the Stokes vector (|u|² − |v|², 2 Re u v*, 2 Im u v*). Turning
the pair turns that vector. If two independent senders are in it, each statistic of the vector is
symmetric about one axis, and the outputs are those senders when that axis is the first. This is
the geometry of Cardoso and Souloumiac's Jacobi angles. Three statistics vote for the axis: the
vector's scatter (envelopes), its means in parts of the collision (who is on when), and its value
at a lag (carriers and spectra).
"""

import numpy as np

from ...dsp.linalg import Matrix, adjoint, squared

TICK = 32  # snapshots, in which a burst's power is measured
MAX_SENDERS = 6
SWEEPS, SETTLED = 6, 0.03  # the sine of a turn that ends the sweeps
LAGS, LAG_STEP = 2, 3  # the lags are 1, 3, 9 and so on
PARTS = 8
KNEE = 1.0  # the vector is divided by this plus the pair's power, so that loud samples count less
SCATTER_VOTE, PART_VOTE, LAG_VOTE = 8.0, 8.0, 0.25


def ticks(snapshots: Matrix, whitener: Matrix) -> tuple[Matrix, np.ndarray]:
    """The whitened snapshots of whole ticks, and the mean of ‖x‖² in each."""
    whitened = snapshots @ whitener.T
    parts = whitened.view(np.float32).reshape(len(whitened) // TICK, -1)
    return whitened, np.einsum("bt,bt->b", parts, parts) / TICK


def piece_covariances(snapshots: Matrix, bounds: np.ndarray) -> np.ndarray:
    """The mean of x xᴴ from each first tick to each stop in (P, 2) `bounds`."""
    pieces = (snapshots[TICK * first : TICK * stop] for first, stop in bounds.tolist())
    means = [(piece.T @ piece.conj()) / np.float32(len(piece)) for piece in pieces]
    return np.array(means, np.complex64).reshape(-1, snapshots.shape[1], snapshots.shape[1])


def _off_axis(symmetric: np.ndarray) -> np.ndarray:
    """The square of a 3 × 3 matrix less its middle eigenvalue, which the two equal ones share."""
    rest = symmetric - np.linalg.eigvalsh(symmetric)[1] * np.eye(3)
    return rest @ rest


def _axis(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    cross, powers = u * v.conj(), (squared(u), squared(v))
    stokes = np.array([powers[0] - powers[1], 2 * cross.real, 2 * cross.imag])
    stokes /= KNEE + powers[0] + powers[1]
    stokes -= stokes.mean(axis=1, keepdims=True)
    votes = SCATTER_VOTE * _off_axis(stokes @ stokes.T / len(u))
    count = len(u) // TICK
    edges = np.arange(min(PARTS, count) + 1) * count // min(PARTS, count) * TICK
    sums = np.add.reduceat(stokes, edges[:-1], axis=1)
    votes += PART_VOTE * _off_axis(sums / np.diff(edges) @ sums.T / len(u))
    for lag in LAG_STEP ** np.arange(LAGS):
        uu, uv, vu, vv = (np.vdot(b[:-lag], a[lag:]) for a in (u, v) for b in (u, v))
        lagged = np.array([uu - vv, uv + vu, 1j * (vu - uv)]) / len(u)
        votes += LAG_VOTE * np.outer(lagged, lagged.conj()).real
    axis = np.linalg.eigh(votes)[1][:, -1]
    return axis if axis[0] >= 0 else -axis


def unmixed(snapshots: Matrix, filters: Matrix) -> tuple[Matrix, Matrix]:
    """From (K, M) filters that whiten whole ticks: the senders' filters.

    Also the (ticks, K, K) covariances of their outputs.
    """
    filters, outputs = filters.copy(), filters @ snapshots.T
    for _ in range(SWEEPS if len(filters) > 2 else 1):
        largest = 0.0
        for pair in map(list, zip(*np.triu_indices(len(filters), 1), strict=True)):
            x, y, z = _axis(*outputs[pair])
            cosine = np.sqrt((1 + x) / 2)
            sine = (y + 1j * z) / (2 * cosine)
            turn = np.array([[cosine, sine], [-sine.conjugate(), cosine]], np.complex64)
            filters[pair], outputs[pair] = turn @ filters[pair], turn @ outputs[pair]
            largest = max(largest, abs(sine))
        if largest < SETTLED:
            break
    cells = outputs.reshape(len(outputs), -1, TICK).swapaxes(0, 1)
    return filters, cells @ adjoint(cells) / np.float32(TICK)
