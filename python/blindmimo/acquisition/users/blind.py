"""The blind start of single users: which windows of a residual the seeds are sought in."""

from collections.abc import Iterator

import numpy as np

from ...dsp.linalg import Matrix
from ...tracking.track import Track
from .seeds import LAGS, Seed, Seeder, repeats

# Windows for echoes: their least and their most symbols, and their taps half a symbol apart.
ECHO_WINDOWS = ((512, 1024, 6), (1024, 2048, 12), (320, 768, 8), (160, 224, 6))
LEAST_WINDOW = 20
MOST_WINDOWS, WINDOWS_AT_ONCE = 40, 4  # of one length in one stretch
POOR_WINDOWS = 2  # with no clean seed, that are tried all the same


def seeds_in(
    seeder: Seeder, left: Matrix, origin: int, stretches: list[tuple[int, int]], echoes: bool
) -> Iterator[list[Seed]]:
    """Window by window, the surest first. The stretches count from `left`'s time, `origin`."""
    matched = seeder.matched(left)

    def flat(most: int, step: int) -> Iterator[list[Seed]]:
        for first, stop in stretches:
            if (length := min(stop - first, most)) >= LEAST_WINDOW and (
                most == seeder.short or length > seeder.short
            ):
                count = min(-(-(stop - first - length) // step) + 1, MOST_WINDOWS)
                places = np.linspace(first, stop - length, count).astype(int)
                for some in np.split(places, range(1, count, WINDOWS_AT_ONCE)):
                    yield from filter(None, seeder.flat(matched, origin, some, length))

    poor = []
    for seeds in flat(seeder.short, seeder.step):
        if any(map(seeder.is_clean, seeds)):
            yield seeds
        else:
            poor.append(seeds)
    for first, stop in stretches if echoes and matched.shape[1] > 1 else ():
        for least, most, taps in ECHO_WINDOWS:
            if (length := min(most, stop - first)) >= least:
                yield seeder.echoed(matched[stop - length : stop], origin + stop - length, taps)
    yield from sorted(poor, key=lambda seeds: -sum(each.llr for each in seeds))[:POOR_WINDOWS]
    yield from flat(seeder.weak, seeder.weak // 2)


def distinct(seeds: list[Seed], tracks: list[Track]) -> list[Seed]:
    """Those that are no copy of a better one, or of a track."""
    kept: list[Seed] = []
    for seed in sorted(seeds, key=lambda each: -each.llr):
        size, others = len(seed.outputs) + 2 * LAGS, []
        for track in tracks:
            first = track.symbol_at(seed.time) - LAGS
            others.append(track.read(first, first + size)[:, 0])
        for other in kept:
            start = round(seed.time - other.time) + LAGS
            others.append(np.pad(other.outputs, 2 * LAGS + 1)[max(start + 1, 0) :][:size])
        if not any(
            len(each) >= len(seed.outputs) and repeats(seed.outputs, each) for each in others
        ):
            kept.append(seed)
    return kept
