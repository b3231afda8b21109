"""Channel matrices and paths that a user measured or simulated elsewhere."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, whole_number
from ..limits import MAX_ANTENNAS, MAX_USERS, SAMPLE_BYTES
from .matrices import find_variable, is_matlab, variables_in
from .source import checked_rate
from .storage import Blob, reading
from .stored_arrays import Variable

MAX_CHANNEL_BYTES = 2**31  # they are held in memory
TABLE_DRAWS = 1000  # matrices drawn from a table: enough that a run rarely meets one twice
TABLE_DRAW_BYTES = 2**27  # or as many as fit in this


def channel_keywords(
    path: str | os.PathLike[str],
    antennas: int,
    users: int,
    *,
    variable: str | None,
    sample_rate: float,
    seed: int,
) -> dict[str, Any]:
    """`Channel`'s keywords for a file: its paths if it holds any, or else its matrices.

    Paths are `gains`, (M, K, P) or (N, M, K, P), and `delays` in seconds, without the axis of M.
    Of more than K users the first K are used.
    """
    blob = Blob.of_file(Path(path).expanduser())
    with reading(blob.name):
        held = variables_in(blob)
        if not variable and "H" not in held and {"gains", "delays"} <= held.keys():
            return _paths(held["gains"], held["delays"], antennas, users, sample_rate)
    return {"matrices": load_channels(path, antennas, users, variable=variable, seed=seed)}


def _paths(
    gains: Variable, delays: Variable, antennas: int, users: int, sample_rate: float
) -> dict[str, Any]:
    shape = gains.shape
    if len(shape) not in (3, 4) or delays.shape != shape[:-3] + shape[-2:] or delays.is_complex:
        raise InputError(
            f"Its gains are {shape} and its delays {delays.shape}. Paths need gains of (antennas, "
            "users, paths) and real delays of (users, paths), or n of each. To read the gains as "
            "matrices, give --variable gains."
        )
    if shape[-3] != antennas or shape[-2] < users:
        raise InputError(
            f"It holds the paths of {shape[-2]} users to {shape[-3]} antennas, but the link has "
            f"{users} users and {antennas} antennas. Change the array or the users."
        )
    if not sample_rate:
        raise InputError("Its delays are in seconds, but the rate is unknown. Set sample_rate.")
    rate = checked_rate("sample_rate", sample_rate)
    return {
        "matrices": _gains(gains)[..., :users, :],
        "path_delays": rate * _values(delays, np.float64)[..., :users, :],
    }


def _values(variable: Variable, kind: type) -> np.ndarray:
    shape = variable.shape
    if math.prod(shape) * SAMPLE_BYTES > MAX_CHANNEL_BYTES:
        raise InputError(
            f"Its shape is {shape}, but the limit for channels is {MAX_CHANNEL_BYTES} bytes. "
            "Save fewer of them."
        )
    values: np.ndarray = np.empty(shape, kind)
    variable.open().read(tuple(slice(0, length) for length in shape), values)
    if not np.isfinite(values).all():
        raise InputError("It holds a NaN or an infinity. Remove those channels.")
    return values


def _gains(variable: Variable) -> np.ndarray:
    values = _values(variable, np.complex64)
    if not values.any():
        raise InputError("It holds only zeros. Save the channels again.")
    return values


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
        values = _gains(found)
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
