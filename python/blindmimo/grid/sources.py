"""The sources in a tile, by the flat detector's ℓ3 and fourth-moment steps."""

from dataclasses import dataclass, replace

from ..antennas.arrays import Shape
from ..detection.modulus import constant_modulus
from ..detection.sparsity import sparse_start
from ..detection.subspace import signal_subspace
from ..dsp.linalg import Matrix, polar
from ..frames.constellations import Constellation


@dataclass(frozen=True, eq=False)
class Start:
    """What the ℓ3 start needs, to see a grid's directions as beams."""

    array: Shape
    directions: Matrix  # (M, r): the antennas in their terms

    def within(self, directions: Matrix) -> "Start":
        """For snapshots in terms of fewer directions still."""
        return replace(self, directions=self.directions @ directions)


def sources(snapshots: Matrix, sketch: Matrix, start: Start, points: Constellation) -> Matrix:
    """(r, n) of (n, M) snapshots, each in any phase. `sketch` is as for `signal_subspace`."""
    subspace = signal_subspace(snapshots.T, sketch)
    if not len(subspace.streams):
        return subspace.streams
    beams = replace(subspace, basis=start.directions @ subspace.basis)
    filters = polar(sparse_start(beams, start.array)[0])
    return constant_modulus(subspace.streams, filters, points)[0] @ subspace.streams
