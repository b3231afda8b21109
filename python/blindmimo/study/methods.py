"""Every method of the study: how it runs, what it is told, what it costs and how it is drawn."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from ..detection.detector import Detector
from ..dsp.linalg import Matrix
from . import flops
from .baselines import bigamp, coherent, l1
from .baselines.ica import fastica
from .baselines.interface import Estimate, Observation
from .baselines.stiefel import Search, gradient_ascent, l4_ascent, on_stiefel
from .scenario import Scenario

Receiver = Callable[[Observation, np.random.Generator], Estimate]
Count = Callable[..., float]  # from flops.Work to operations
Preamble = Literal["header", "orthogonal pilots", "random pilots", "none"]


@dataclass(frozen=True)
class Method:
    """A receiver under the study's one interface."""

    label: str
    colour: str
    line: str  # variants of a method share its colour and differ in this
    build: Callable[[Scenario], Receiver]  # does the set-up that is not timed
    flops: Count
    preamble: Preamble = "header"
    told: tuple[str, ...] = ()  # the optional fields of Observation that it gets
    slow: bool = False  # a trial takes tenths of a second or more

    def overhead(self, scenario: Scenario) -> int:
        """How many symbols of a frame carry no data."""
        return {
            "header": scenario.layout.header_len,
            "orthogonal pilots": scenario.users,
            "random pilots": scenario.pilots,
            "none": 0,
        }[self.preamble]

    def known_symbols(self, scenario: Scenario, rng: np.random.Generator) -> Matrix:
        """The (K, overhead) symbols that open the frame."""
        if self.preamble == "header":
            return scenario.layout.headers
        if self.preamble == "orthogonal pilots":
            return coherent.orthogonal_pilots(scenario.users)
        return coherent.random_pilots(rng, scenario.users, self.overhead(scenario))


def _detector(scenario: Scenario, **options: Any) -> Receiver:
    sizes = scenario.array, scenario.users, scenario.frame_len, scenario.modulation
    detector = Detector(*sizes, **options)

    def receive(seen: Observation, rng: np.random.Generator) -> Estimate:
        told = detector if seen.gains is None else Detector(*sizes, gains=seen.gains, **options)
        result = told.detect(seen.frame)
        return Estimate(result.symbols, int(result.iterations))

    return receive


def _baseline(receiver: Callable[..., Estimate], **options: Any) -> Callable[[Scenario], Receiver]:
    return lambda scenario: partial(receiver, **options)


def _paper(label: str, line: str, told: tuple[str, ...] = (), **options: Any) -> Method:
    build = partial(_detector, method="l3", **options)
    return Method(label, "tab:blue", line, build, partial(flops.l3, **options), told=told)


def _stiefel(label: str, colour: str, search: Search, count: Count, precondition: bool) -> Method:
    return Method(
        f"{label}, preconditioned" if precondition else label,
        colour,
        "--" if precondition else "-",
        _baseline(on_stiefel, search=search, precondition=precondition),
        partial(count, precondition=precondition),
    )


def _coherent(
    label: str, colour: str, receiver: Receiver, count: Count, preamble: Preamble
) -> Method:
    told = ("noise_power", "channel") if preamble == "none" else ("noise_power",)
    return Method(label, colour, "-", _baseline(receiver), count, preamble, told)


_BIGAMP = Method("BiG-AMP", "tab:purple", "-", _baseline(bigamp.bigamp), flops.bigamp, slow=True)
_L1 = Method("ℓ1 on blocks", "tab:brown", "-", _baseline(l1.l1_blocks), flops.l1, slow=True)
_L4 = partial(_stiefel, "ℓ4", "tab:orange", l4_ascent, flops.polar_iterations)
_GRADIENT = partial(_stiefel, "ℓ3 gradient", "tab:cyan", gradient_ascent, flops.gradient)

METHODS = {
    "refined": Method("refined", "tab:red", "-", _detector, flops.refined),
    "l3": _paper("ℓ3", "-"),
    "l3-bare": _paper("ℓ3, no rounding", ":", rounding=False),
    "l3-pre": _paper("ℓ3, preconditioned", "--", precondition=True),
    "l3-gains": _paper("ℓ3, told G", "-.", told=("gains",)),
    "bigamp": _BIGAMP,
    "bigamp-full": replace(
        _BIGAMP,
        label="BiG-AMP, 21 × 1500 steps",
        line="--",
        build=_baseline(bigamp.bigamp, max_steps=bigamp.PAPER_STEPS, patience=bigamp.MAX_ROUNDS),
    ),
    "l1": _L1,
    "l1-full": replace(
        _L1, label="ℓ1, 4000 steps", line="--", build=_baseline(l1.l1_blocks, steps=l1.PAPER_STEPS)
    ),
    "l4": _L4(precondition=False),
    "l4-pre": _L4(precondition=True),
    "gradient": _GRADIENT(precondition=False),
    "gradient-pre": _GRADIENT(precondition=True),
    "fastica": Method("FastICA", "tab:pink", "-", _baseline(fastica), flops.fastica),
    "pilot-lasso": _coherent(
        "pilots, LASSO", "tab:olive", coherent.pilot_lasso, flops.pilot_lasso, "random pilots"
    ),
    "pilot-lmmse": _coherent(
        "K pilots, LMMSE", "tab:gray", coherent.pilot_lmmse, flops.pilot_lmmse, "orthogonal pilots"
    ),
    "pilot-dd": _coherent(
        "K pilots and decisions",
        "tab:green",
        coherent.decision_directed,
        flops.pilot_lmmse,
        "orthogonal pilots",
    ),
    "known": _coherent("known channel", "black", coherent.known_channel, flops.lmmse, "none"),
}
