"""Run the paper's experiments, or a sweep of your own.

Each writes NAME.csv and NAME.png, and keeps its trials in NAME.jsonl. The same command resumes
an interrupted run, and a larger --trials adds to a finished one. --force starts again.

  blindmimo study all --quick --out results
  blindmimo study sweep --array 8x8 --users 4 8 --snr-db 0 10 20 --methods refined l4 --out mine
"""

import argparse
import os
from pathlib import Path
from typing import Any

from .. import __version__
from ..channels.fading import MODELS
from ..errors import InputError, one_of, whole_number
from ..frames.constellations import MODULATIONS
from ..limits import MAX_THREADS
from ..study import runner
from ..study.executors import check_cluster
from ..study.experiments import EXPERIMENTS, Options, experiment
from ..study.methods import METHODS
from ..study.scenario import Scenario
from ..study.sweep import sweep
from .options import add_output, array_argument, whole_argument
from .terminal import show, warn

NAMES = (*EXPERIMENTS, "all", "sweep")
LIST: dict[str, Any] = {"nargs": "+", "action": "extend"}  # a repeated flag adds its values

# The fields of Scenario that a sweep varies.
PARAMETERS: dict[str, dict[str, Any]] = {
    "array": {"type": array_argument, "metavar": "RxC", "help": "the array"},
    "users": {"type": whole_argument, "metavar": "K", "help": "users"},
    "frame_len": {"type": whole_argument, "metavar": "T", "help": "symbols a frame"},
    "modulation": {
        "type": str.lower,
        "choices": MODULATIONS,
        "metavar": "NAME",
        "help": ", ".join(MODULATIONS),
    },
    "snr_db": {"type": float, "metavar": "DB", "help": "all users' power over the noise"},
    "model": {"choices": MODELS, "metavar": "MODEL", "help": " or ".join(MODELS)},
    "paths": {
        "type": whole_argument,
        "metavar": "N",
        "help": "paths a user, in the clustered model",
    },
    "spacing": {"type": float, "metavar": "D", "help": "antenna spacing in wavelengths"},
    "sparsity": {"type": float, "metavar": "THETA", "help": "share of Bernoulli-Gaussian beams"},
    "pilots": {"type": whole_argument, "metavar": "N", "help": "pilot symbols of pilot-lasso"},
}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("names", nargs="+", metavar="NAME", help=", ".join(NAMES))
    add("--trials", type=whole_argument, metavar="N", help="trials a point; default: the paper's")
    add("--seed", type=whole_argument, default=0, metavar="N", help="picks the trials; default: 0")
    add("--quick", action="store_true", help="a few trials, at three points of each axis")
    add("--methods", metavar="METHOD", help=f"compare these: {', '.join(METHODS)}", **LIST)
    place = parser.add_mutually_exclusive_group().add_argument
    place("--jobs", type=whole_argument, metavar="N", help="local processes; default: one a core")
    place("--scheduler", metavar="ADDRESS", help="run the trials on this Dask cluster")
    add_output(parser, "DIR", "the folder for the results")

    add = parser.add_argument_group("sweep", "Every combination of the values is run.").add_argument
    defaults = Scenario().columns()
    for name, details in PARAMETERS.items():
        add(_flag(name), **LIST, **details).help = f"{details['help']}; default: {defaults[name]}"
    add("--path-loss", action="store_true", default=None, help="28 GHz path loss and shadowing")
    add("--channel-file", type=Path, metavar="FILE", help="channels from a .npy, .npz or .mat")
    add("--variable", metavar="NAME", help="which array of that file")


def _experiments(args: argparse.Namespace) -> list[runner.Experiment]:
    names: list[str] = []
    for name in args.names:
        names += EXPERIMENTS if one_of("experiment", name, NAMES) == "all" else [name]
    if args.trials is not None:
        whole_number("--trials", args.trials, 1)
    for method in args.methods or ():
        one_of("method", method, METHODS)
    options = Options(args.trials, whole_number("--seed", args.seed, 0), args.quick, args.methods)

    for name in (*PARAMETERS, "path_loss", "channel_file", "variable"):
        if getattr(args, name) is not None and "sweep" not in names:
            raise InputError(
                f"{_flag(name)} belongs to `blindmimo study sweep`: the other experiments keep "
                "the paper's settings. Drop it, or run a sweep."
            )
    grid = {name: getattr(args, name) for name in PARAMETERS if getattr(args, name)}
    if args.path_loss:
        grid["path_loss"] = [True]
    return [
        sweep(grid, options, args.channel_file, args.variable)
        if name == "sweep"
        else experiment(name, options)
        for name in dict.fromkeys(names)
    ]


def run(args: argparse.Namespace) -> int:
    experiments = _experiments(args)
    jobs = len(os.sched_getaffinity(0))
    if args.jobs is not None:
        jobs = whole_number("--jobs", args.jobs, 1, MAX_THREADS)
    if args.scheduler is not None:
        check_cluster(args.scheduler)  # before --force discards anything
    folder = Path(args.out)
    with runner.open_checkpoints(experiments, folder, args.force) as checkpoints:
        for each, checkpoint in zip(experiments, checkpoints, strict=True):
            if versions := " and ".join(sorted(checkpoint.other_software)):
                warn(
                    f"{checkpoint.path} holds trials of gr-blindmimo {versions}. They are kept, "
                    f"and any that are missing are run by {__version__}. --force runs all anew."
                )
            runner.run_trials(each, checkpoint, jobs, args.scheduler)
            runner.write_results(each, runner.table(each, checkpoint), folder)
            show(f"Wrote {folder / each.name}.csv and {folder / each.name}.png")
    return 0
