"""The channel's fit and the equaliser's system, on either back end."""

import numpy as np

from ..detection.native import kernel
from ..dsp.linalg import Matrix
from ..grid import stages
from . import banded


class NumpyStages(stages.NumpyStages):
    solve_banded = staticmethod(banded.solve)


class NativeStages(stages.NativeStages):
    def solve_banded(
        self, gram: np.ndarray, root: np.ndarray, right: Matrix
    ) -> tuple[Matrix, np.ndarray]:
        return kernel().senders.solve_banded(gram, root, right)


Stages = NumpyStages | NativeStages
STAGES: dict[str, type[Stages]] = {"native": NativeStages, "numpy": NumpyStages}
