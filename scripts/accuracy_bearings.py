#!/usr/bin/env python3
"""Prints how often a circle of five antennas gives a bearing, and how often that is wrong."""

import copy

import numpy as np
from gnuradio.blindmimo.antennas.bearings import Compass
from gnuradio.blindmimo.antennas.geometry import Geometry, responses

DRAWS, WRONG_DEGREES, GAINS_DB = 2000, 10, 1.5
SCENES = (4, ()), (4, (-12, -18)), (20, (-12, -18)), (180, (-12, -18)), (4, (0, -1, -2, -3))


def errors(degrees: float, echoes_db: tuple[int, ...], senders: int) -> np.ndarray:
    """In degrees, and NaN where no bearing is given."""
    rng, geometry, found = np.random.default_rng(senders), Geometry.of("circle:5:0.38"), []
    assert geometry
    fresh, sizes = Compass(geometry.positions), 10 ** (np.array([0, *echoes_db]) / 20)
    for _ in range(DRAWS):
        angles, turns = rng.uniform(0, 2 * np.pi, (2, senders, len(sizes)))
        channels = (responses(geometry.positions, angles) * sizes * np.exp(1j * turns)).sum(axis=2)
        levels, phases = rng.uniform(-1, 1, (2, 5, 1))
        channels *= 10 ** (GAINS_DB * levels / 20) * np.exp(1j * np.radians(degrees) * phases)
        given = np.array(copy.copy(fresh).bearings(channels), float)
        found.append(abs((given - np.degrees(angles[:, 0]) + 180) % 360 - 180))
    return np.array(found)


if __name__ == "__main__":
    for degrees, echoes_db in SCENES:
        runs = [errors(degrees, echoes_db, senders) for senders in (1, 2, 3)]
        given = ", ".join(f"{np.isfinite(each).mean():.1%}" for each in runs)
        wrong = ", ".join(f"{(each > WRONG_DEGREES).mean():.1%}" for each in runs)
        print(
            f"±{degrees}°, echoes at {echoes_db} dB, 1 to 3 senders: given {given}; wrong {wrong}"
        )
