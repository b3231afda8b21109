"""The equaliser's banded system on both back ends, against a dense inverse."""

import numpy as np
import pytest
from gnuradio.blindmimo.senders.stages import STAGES, NativeStages


@pytest.mark.parametrize("backend", STAGES)
@pytest.mark.parametrize(
    ("count", "senders", "lags"), [(1, 1, 1), (3, 2, 5), (40, 3, 6), (9, 7, 1)]
)
def test_the_solution_and_the_diagonal_are_the_dense_ones(
    rng, normal, backend, count, senders, lags
):
    size, width = count * senders, lags * senders
    responses = np.zeros((count, senders, count + lags, 4), complex)
    for time in range(count):
        responses[time, :, time : time + lags] = 3 * normal(senders, lags, 4)
    responses = responses.reshape(size, -1)
    dense = np.pad(responses.conj() @ responses.T, ((0, width), (0, 0)))
    band = [dense[column // senders * senders :][:width, column] for column in range(size)]
    root, right = rng.uniform(0.05, 1, (count, senders)).astype("f4"), normal(count, senders)
    inverse = np.linalg.inv(np.eye(size) + dense[:size] * np.outer(root, root))
    gram = np.array(band, "c8").reshape(count, senders, width)
    solution, diagonal = STAGES[backend]().solve_banded(gram, root, right)
    np.testing.assert_allclose(solution.ravel(), inverse @ right.ravel(), atol=1e-4)
    np.testing.assert_allclose(diagonal.ravel(), inverse.diagonal().real, rtol=1e-3)


def test_sizes_that_do_not_fit_are_refused(normal):
    for gram, root in (normal(4, 3, 2), np.ones((4, 3))), (normal(4, 3, 6), np.ones((3, 3))):
        with pytest.raises(ValueError, match="band|symbol"):
            NativeStages().solve_banded(gram, root, normal(4, 3))
