"""An experiment over the user's own parameters, methods and channel file."""

import hashlib
import itertools
import math
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..errors import InputError
from ..recordings.channel_files import load_channels
from . import plots
from .experiments import QUICK_TRIALS, Options
from .points import Comparison, Point, Row
from .runner import Experiment
from .scenario import FROM_FILE, Scenario

METHODS = ("refined", "l3", "pilot-lmmse", "known")
METRICS = ("evm", "ser", "ber", "rate")
TRIALS = 100
MAX_SETTINGS = 10_000
MAX_PLOTTED = 12  # rows of panels; the table holds every setting

# The parameters that only one channel model reads.
MODEL_OF = {"paths": "clustered", "spacing": "clustered", "sparsity": "bernoulli-gaussian"}


def sweep(
    parameters: Mapping[str, Sequence[Any]],
    options: Options,
    channel_file: Path | None = None,
    variable: str | None = None,
) -> Experiment:
    """Every combination of the values in `parameters`, whose keys are fields of Scenario."""
    grid = {name: list(dict.fromkeys(values)) for name, values in parameters.items()}
    methods = list(dict.fromkeys(options.methods or METHODS))
    if channel_file is not None:
        if "model" in grid:
            raise InputError("--model and --channel-file both name the channel. Give one.")
        grid["model"] = [FROM_FILE]
    elif variable is not None:
        raise InputError("--variable names an array in --channel-file, which is not given.")
    _check(grid, methods)
    scenarios = [
        Scenario(**dict(zip(grid, values, strict=True)))
        for values in itertools.product(*grid.values())
    ]
    matrices: dict[tuple[int, int], np.ndarray] = {}
    digest = None
    if channel_file is not None:
        for sizes in dict.fromkeys((each.antennas, each.users) for each in scenarios):
            matrices[sizes] = load_channels(
                channel_file, *sizes, variable=variable, seed=options.seed
            )
        digest = _digest(channel_file, variable)
    points: list[Point] = [
        Comparison(each, method, matrices.get((each.antennas, each.users)))
        for each in scenarios
        for method in methods
    ]
    varied = [name for name in grid if len(grid[name]) > 1]
    varied.sort(key=lambda name: (-len(grid[name]), name != "snr_db"))
    trials = options.trials or (QUICK_TRIALS if options.quick else TRIALS)
    return Experiment("sweep", points, partial(_plot, varied=varied), trials, options.seed, digest)


def _check(grid: Mapping[str, Sequence[Any]], methods: Sequence[str]) -> None:
    """Refuses a grid too large to run, and a parameter that would change nothing."""
    count = math.prod(len(values) for values in grid.values())
    if count > MAX_SETTINGS:
        raise InputError(
            f"The sweep has {count} settings, but the limit is {MAX_SETTINGS}. Give fewer values."
        )
    for name, model in MODEL_OF.items():
        if name in grid and model not in grid.get("model", [Scenario.model]):
            raise InputError(f"--{name} applies only to --model {model}. Add that, or drop it.")
    if "pilots" in grid and "pilot-lasso" not in methods:
        raise InputError("--pilots applies only to pilot-lasso. Add it to --methods, or drop it.")


def _digest(path: Path, variable: str | None) -> str:
    digest = hashlib.sha256(repr(variable).encode())
    with path.expanduser().open("rb") as file:
        while block := file.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()


def _plot(rows: list[Row], varied: Sequence[str]) -> Figure:
    """The parameter with the most values is the x axis; each setting of the others has a row."""
    x, *others = varied or ["snr_db"]
    settings = list(dict.fromkeys(tuple(row[name] for name in others) for row in rows))
    fixed = ("array", "users", "frame_len", "modulation", "snr_db", "model", "path_loss")
    title = _described({name: rows[0][name] for name in fixed if name not in (x, *others)})
    title += f"; {rows[0]['trials']} trials"
    if len(settings) > MAX_PLOTTED:
        title += f"; the first {MAX_PLOTTED} of {len(settings)} settings"
    figure, axes = plots.panels(title, min(len(settings), MAX_PLOTTED), len(METRICS))
    for line, values in zip(axes, settings, strict=False):
        held = dict(zip(others, values, strict=True))
        for panel, metric in zip(line, METRICS, strict=True):
            plots.method_curves(panel, plots.where(rows, **held), x, metric, _described(held))
    return plots.add_legend(figure)


def _described(settings: Row) -> str:
    return ", ".join(f"{name} {value}" for name, value in settings.items())
