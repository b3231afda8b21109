"""The one loop filter: a Kalman filter on a value and its rate of change.

A line is five numbers on an array's last axis: the value, the rate, and their covariance as
(value², value · rate, rate²). lib/kernel/tracking/lines.h is the twin.
"""

import numpy as np

LINE = 5
SURPRISE = 16.0  # an innovation beyond four spreads is a step, and is followed at once


def spread_out(covariance: np.ndarray, time: np.ndarray, motion: np.ndarray) -> np.ndarray:
    """(..., 3) covariances `time` later or earlier, if the rate gains `motion` in unit time."""
    value, both, rate = np.moveaxis(covariance, -1, 0)
    gained = motion * abs(time)
    return np.stack(
        [
            value + time * (2 * both + time * (rate + gained / 3)),
            both + time * (rate + gained / 2),
            rate + gained,
        ],
        axis=-1,
    )


def advanced(
    line: np.ndarray, time: np.ndarray, walk: np.ndarray, motion: np.ndarray
) -> np.ndarray:
    """The prediction. The value's variance also gains `walk` in unit time."""
    later = line.copy()
    later[..., 0] += line[..., 1] * time
    later[..., 2:] = spread_out(line[..., 2:], time, motion)
    later[..., 2] += walk * abs(time)
    return later


def corrected(
    line: np.ndarray,
    middle: float,
    value: float,
    rate: float,
    variances: tuple[float, float],
    steps: int,
) -> np.ndarray:
    """One line, after measuring by how much it is off at time `middle`, and in its rate.

    With `steps` of 1 its value can step, and with 2 its rate too.
    """
    change, covariance = np.zeros(2), line[[[2, 3], [3, 4]]]
    for part, (row, seen) in enumerate(
        zip(np.array([[1, middle], [0, 1]]), (value, rate), strict=True)
    ):
        innovation = seen - change @ row
        if part < steps and innovation**2 > SURPRISE * (row @ covariance @ row + variances[part]):
            covariance[part, part] += innovation**2
        gain = covariance @ row / (row @ covariance @ row + variances[part])
        change += gain * innovation
        covariance -= np.outer(gain, covariance @ row)
    return np.append(line[:2] + change, covariance[[0, 0, 1], [0, 1, 1]])
