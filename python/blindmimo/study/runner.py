"""Runs an experiment's trials, and writes its table and its plot."""

import csv
import io
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from tqdm import tqdm

from ..errors import InputError
from ..recordings.output import claim, replace_file
from .checkpoint import REMEDY, VERSION, Checkpoint, point_key
from .executors import ordered_map
from .points import Point, Row

MAX_TRIALS = 5_000_000  # of all an experiment's points: each holds 700 bytes of memory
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

    def __post_init__(self) -> None:
        if len(self.points) * self.trials > MAX_TRIALS:
            raise InputError(
                f"{self.name} has {len(self.points)} points of {self.trials} trials, but the limit "
                f"is {MAX_TRIALS} in all. Use --trials {MAX_TRIALS // len(self.points)} or fewer."
            )


@contextmanager
def open_checkpoints(
    experiments: Sequence[Experiment], folder: Path, force: bool = False
) -> Iterator[list[Checkpoint]]:
    """Each experiment's checkpoint. Without `force`, refuses to replace what the run would lose.

    All are opened at once, so that a refusal comes before hours of work, and before `force` has
    discarded anything.
    """
    paths = [folder / f"{each.name}.jsonl" for each in experiments]
    results = {path.with_suffix(end): path for path in paths for end in (".csv", ".png")}
    claim([*paths, *results], force=True)
    for result, path in results.items():
        if result.exists() and not path.exists() and not force:
            raise InputError(f"{result} exists, with no checkpoint to resume from. {REMEDY}")
    with ExitStack() as stack:
        checkpoints = []
        for each, path in zip(experiments, paths, strict=True):
            run = {"seed": each.seed, "channel_digest": each.channel_digest}
            checkpoint = Checkpoint(path, run)
            checkpoints.append(stack.enter_context(closing(checkpoint)))
        for each, checkpoint in zip(experiments, checkpoints, strict=True):
            if force:
                checkpoint.clear()
            else:
                _resume(each, checkpoint)
        yield checkpoints


def _resume(experiment: Experiment, checkpoint: Checkpoint) -> None:
    checkpoint.load()
    keys = {point_key(point.columns()) for point in experiment.points}
    for key, trials in checkpoint.done.items():
        if key not in keys:
            held, remedy = "settings or methods", "List them too"
        elif (count := max(trials, default=0) + 1) > experiment.trials:
            held, remedy = f"{count} trials, some", f"Ask for --trials {count} or more"
        else:
            continue
        raise InputError(
            f"{checkpoint.path} holds {held} that this run would leave out. "
            f"{remedy}, use another --out, or --force to start again."
        )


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
