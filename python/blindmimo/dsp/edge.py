"""The edge of the noise: how strong a direction can be by chance."""

import math


def noise_edge(size: int, count: float) -> float:
    """The largest eigenvalue that chance gives the sample covariance of white noise of unit power.

    That is the upper edge of the Marchenko-Pastur law, for `count` independent snapshots in `size`
    dimensions. A finite sample can pass it by a little, so each caller adds a margin.
    """
    return (1 + math.sqrt(size / count)) ** 2
