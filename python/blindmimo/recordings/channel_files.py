"""Channel matrices that a user measured or simulated elsewhere."""

import math
import os
from pathlib import Path

import numpy as np

from ..errors import InputError, whole_number
from ..limits import MAX_ANTENNAS, MAX_USERS, SAMPLE_BYTES
from .matrices import find_variable, is_matlab
from .storage import Blob, reading

MAX_CHANNEL_BYTES = 2**31  # they are held in memory
TABLE_DRAWS = 1000  # matrices drawn from a table: enough that a run rarely meets one twice
TABLE_DRAW_BYTES = 2**27  # or as many as fit in this


def load_channels(
    path: str | os.PathLike[str],
    antennas: int,
    users: int,
    *,
    variable: str | None = None,
    seed: int = 0,
) -> np.ndarray:
    """The channels in a .npy, .npz or .mat file, as (N, M, K) complex64 in the file's own scale.

    The file holds one matrix (M, K), a stack (..., M, K), or MATLAB's stack (M, K, ...); of more
    than K columns the first K are used. A table of more than K positions, (P, M) or (M, P), gives
    matrices of K different positions, drawn by `seed`. `variable` is needed if the file holds
    several complex arrays and none is named H.
    """
    antennas = whole_number("antennas", antennas, 1, MAX_ANTENNAS)
    users = whole_number("users", users, 1, MAX_USERS)
    blob = Blob.of_file(Path(path).expanduser())
    with reading(blob.name):
        found = find_variable(blob, variable, usual="H")
        shape = found.shape
        axes = _axes(shape, antennas, users, is_matlab(blob))
        if math.prod(shape) * SAMPLE_BYTES > MAX_CHANNEL_BYTES:
            raise InputError(
                f"Its shape is {shape}, but the limit for channels is {MAX_CHANNEL_BYTES} bytes. "
                "Save fewer of them."
            )
        values = np.empty(shape, np.complex64)
        found.open().read(tuple(slice(0, length) for length in shape), values)
        if not np.isfinite(values).all():
            raise InputError("It holds a NaN or an infinity. Remove those channels.")
        if not values.any():
            raise InputError("It holds only zeros. Save the channels again.")
    if len(shape) == 1:
        return values.reshape(1, antennas, 1)
    values = np.moveaxis(values, axes, (-2, -1))
    if len(shape) == 2 and values.shape[1] > users:
        return _draw(values, users, np.random.default_rng(whole_number("seed", seed, 0)))
    return np.ascontiguousarray(values[..., :users].reshape(-1, antennas, users))


def _axes(shape: tuple[int, ...], antennas: int, users: int, matlab: bool) -> tuple[int, int]:
    """The axis of the antennas and that of the users. Exactly K users beat more than K."""
    if shape == (antennas,) and users == 1:
        return 0, 0
    if len(shape) >= 2 and 0 not in shape:
        choices = [(0, 1), (-2, -1), (-1, -2)] if matlab else [(-2, -1), (0, 1), (-1, -2)]
        fitting = [(m, k) for m, k in choices if shape[m] == antennas and shape[k] >= users]
        if fitting:
            return min(fitting, key=lambda axes: shape[axes[1]] != users)
    raise InputError(
        f"Its shape is {shape}, but {antennas} antennas and {users} users need "
        f"(..., {antennas}, {users}) or a table (positions, {antennas}). "
        "Change the array or the users."
    )


def _draw(table: np.ndarray, users: int, rng: np.random.Generator) -> np.ndarray:
    """Matrices of different columns of an (M, P) table, leaving out those with no signal."""
    covered = np.flatnonzero(table.any(axis=0))
    positions = covered if len(covered) >= users else np.arange(table.shape[1])
    count = min(TABLE_DRAWS, max(1, TABLE_DRAW_BYTES // (len(table) * users * SAMPLE_BYTES)))
    return np.array([table[:, rng.choice(positions, users, replace=False)] for _ in range(count)])
