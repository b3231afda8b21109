import numpy as np
import pytest
from gnuradio.blindmimo.detection.native import kernel
from gnuradio.blindmimo.dsp.linalg import complex_normal


@pytest.fixture(params=kernel().simd_targets())
def parts(request):
    """The kernel's primitives and stages, on each SIMD target that this machine runs."""
    chosen = kernel().simd_target()
    kernel().use_simd_target(request.param)
    assert kernel().simd_target() == request.param
    yield kernel().parts
    kernel().use_simd_target(chosen)


@pytest.fixture
def rng():
    return np.random.default_rng(11)


@pytest.fixture
def normal(rng):
    return lambda *shape: complex_normal(rng, shape)
