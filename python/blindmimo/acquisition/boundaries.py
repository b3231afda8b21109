"""Where the channel, or the set of users, changes: a strong hint of a frame's start."""

import numpy as np

from ..dsp.linalg import TINY, principal, squared

# A change is believed if the lead of the right model peaks this many √n above both ends of n
# snapshots. A random walk does so about once in 90.
PEAK_ROOTS = 1.5


def find_changes(snapshots: np.ndarray, users: int, frame_len: int) -> np.ndarray:
    """The first snapshot after each change in (n, M) snapshots, one a symbol.

    A third of a frame gives a Gaussian model, and so does the third that starts a frame later.
    Between them lie two thirds, whose snapshots fit the first model up to the change and the
    second after it. Neither model has seen them.
    """
    width = frame_len // 3
    count = len(snapshots) // max(width, 1)
    if width < 2 or count < 4:
        return np.empty(0, int)
    blocks = snapshots[: count * width].reshape(count, width, -1)
    rank = min(users, width - 1)
    basis, powers = principal(blocks, rank)
    spare = blocks.shape[2] - rank
    total = squared(blocks).sum(axis=2).mean(axis=1)
    noise = np.maximum(total - powers.sum(axis=1), 1e-6 * total + TINY) / max(spare, 1)
    between = np.concatenate([blocks[1:-2], blocks[2:-1]], axis=1)
    energy = squared(between).sum(axis=2, dtype=float)

    def misfit(models: slice) -> np.ndarray:
        inside = squared(between @ basis[models]).astype(float)
        outside = (energy - inside.sum(axis=2)) / noise[models, None] * bool(spare)
        size = np.log(powers[models]).sum(axis=1) + spare * np.log(noise[models])
        return (inside / powers[models, None]).sum(axis=2) + outside + size[:, None]

    lead = np.cumsum(np.sign(misfit(slice(3, None)) - misfit(slice(-3))), axis=1)
    clear = lead.max(axis=1) - np.maximum(lead[:, -1], 0) > PEAK_ROOTS * np.sqrt(2 * width)
    changes = (width * np.arange(1, count - 2) + lead.argmax(axis=1) + 1)[clear]
    return changes[np.diff(changes, prepend=-width) >= width]  # two spans can see one change
