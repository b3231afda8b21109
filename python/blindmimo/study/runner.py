"""Runs an experiment's trials, and writes its table and its plot."""

import csv
import io
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from tqdm import tqdm

from .. import __version__
from ..errors import InputError
from ..recordings.output import replace_file
from .checkpoint import REMEDY, VERSION, Checkpoint, point_key
from .executors import ordered_map
from .points import Point, Row

MAX_TRIALS = 1_000_000  # a point; every trial's values are held in memory
DOTS_PER_INCH = 90


@dataclass(frozen=True)
class Experiment:
    """What to measure and how to draw it."""

    name: str
    points: Sequence[Point]
    plot: Callable[[list[Row]], Figure]
    trials: int
    seed: int
    channel_digest: str | None = None  # of a channel file: other matrices are another run


def open_checkpoint(experiment: Experiment, folder: Path, force: bool = False) -> Checkpoint:
    """The experiment's checkpoint. Without `force`, refuses to replace what the run would lose."""
    path = folder / f"{experiment.name}.jsonl"
    for output in (path.with_suffix(".csv"), path.with_suffix(".png")):
        if output.exists() and not path.exists() and not force:
            raise InputError(f"{output} exists, with no checkpoint to resume from. {REMEDY}")
    run = {
        "software": __version__,
        "seed": experiment.seed,
        "channel_digest": experiment.channel_digest,
    }
    checkpoint = Checkpoint(path, run, fresh=force)
    keys = {point_key(point.columns()) for point in experiment.points}
    for key, trials in checkpoint.done.items():
        if key not in keys or max(trials, default=0) >= experiment.trials:
            checkpoint.close()
            held = "settings or methods" if key not in keys else f"{max(trials) + 1} trials, some"
            raise InputError(f"{path} holds {held} that this run would leave out. {REMEDY}")
    return checkpoint


def run_trials(
    experiment: Experiment, checkpoint: Checkpoint, jobs: int = 1, scheduler: str | None = None
) -> None:
    """Measures the trials that the checkpoint lacks, with a progress bar on a terminal."""
    batches = list(_missing(experiment, checkpoint))
    if not batches:
        return
    total = len(experiment.points) * experiment.trials
    done = total - sum(len(trials) for _, trials in batches)
    tasks = (point.task(experiment.seed, trials) for point, trials in batches)
    results = ordered_map(_call, tasks, jobs=min(jobs, len(batches)), scheduler=scheduler)
    bar = tqdm(desc=experiment.name, total=total, initial=done, unit="trial", disable=None)
    with closing(results), bar:
        for (point, trials), values in zip(batches, results, strict=True):
            checkpoint.add(point.columns(), trials, values)
            bar.update(len(trials))


def _call(task: Callable[[], list[Row]]) -> list[Row]:
    return task()


def _missing(experiment: Experiment, checkpoint: Checkpoint) -> Iterator[tuple[Point, list[int]]]:
    for point in experiment.points:
        done = checkpoint.done[point_key(point.columns())]
        trials = [trial for trial in range(experiment.trials) if trial not in done]
        for first in range(0, len(trials), point.batch):
            yield point, trials[first : first + point.batch]


def table(experiment: Experiment, checkpoint: Checkpoint) -> list[Row]:
    """The rows of a finished experiment."""
    rows = []
    for point in experiment.points:
        done = checkpoint.done[point_key(point.columns())]
        trials = [done[trial] for trial in range(experiment.trials)]
        try:
            values = {name: np.array([row[name] for row in trials], float) for name in trials[0]}
            summary = point.summary(values)
        except (LookupError, ValueError, TypeError) as error:
            raise InputError(f"{checkpoint.path} is damaged ({error!r}). {REMEDY}") from error
        run = {"version": VERSION, "seed": experiment.seed, "trials": experiment.trials}
        rows += [run | point.columns() | row for row in summary]
    return rows


def write_results(experiment: Experiment, rows: list[Row], folder: Path) -> None:
    """NAME.csv and NAME.png."""
    text, image = io.StringIO(), io.BytesIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(name for row in rows for name in row)))
    writer.writeheader()
    writer.writerows({name: _cell(value) for name, value in row.items()} for row in rows)
    replace_file(folder / f"{experiment.name}.csv", text.getvalue().encode())
    experiment.plot(rows).savefig(image, format="png", dpi=DOTS_PER_INCH)
    replace_file(folder / f"{experiment.name}.png", image.getvalue())


def _cell(value: object) -> object:
    if not isinstance(value, float):
        return value
    return "" if math.isnan(value) else f"{value:.6g}"
