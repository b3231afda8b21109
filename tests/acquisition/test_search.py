"""The lock rule, one attempt to lock, and the states around it."""

import math

import numpy as np
import pytest
from gnuradio.blindmimo import Detector
from gnuradio.blindmimo.acquisition.evidence import HeaderEvidence
from gnuradio.blindmimo.acquisition.region import Region
from gnuradio.blindmimo.acquisition.search import HeaderSearch, Hint, lead, needed_lead
from gnuradio.blindmimo.dsp.linalg import complex_normal
from gnuradio.blindmimo.sync.synchroniser import Synchroniser


@pytest.mark.parametrize(
    ("frames", "last", "odds"), [(4, False, 3000), (8, False, 250), (2, True, 50), (16, True, 50)]
)
def test_the_odds_are_the_manuals(frames, last, odds):
    assert math.exp(needed_lead(frames, last)) == pytest.approx(odds, rel=0.1)


def test_a_start_must_beat_the_next_best_and_chance():
    assert lead([9, 20, 12], 240) == 8
    assert lead([20, 1], 240) == lead([20], 240) == 20 - math.log(240)


def test_a_region_holds_only_whole_frames():
    region = Region(100, 1000, frame_len=50, sps=4)
    assert region.grid(530).tolist() == [130, 330, 530, 730]
    assert region.grid(99).tolist() == [99, 299, 499, 699]  # within half a symbol of the edge
    assert region.distance(np.array([130, 926]), 530).tolist() == [0, 1]


def attempt(made, hint=None, last=False):
    region = Region(0, len(made.samples), made.link.frame_len, made.sps)
    return HeaderSearch(made.extractor(), HeaderEvidence(made.link.layout, None), region, hint).run(
        last
    )


@pytest.mark.parametrize("sps", [1, 3])
def test_an_attempt_finds_the_start_and_the_clock(scene, sps):
    made = scene(6, sps=sps)
    lock = attempt(made)
    assert lock.sure and abs(lock.candidate.frames.starts - made.starts).max() < 0.3 * sps
    assert lock.candidate.stretch == pytest.approx(1 + 50e-6 * (sps > 1), abs=25e-6)


def test_one_user_needs_a_hint_or_gives_a_guess(scene):
    made = scene(3, users=1, sps=1)
    assert attempt(made) is None and not attempt(made, last=True).sure
    hinted = attempt(made, Hint(made.starts[0], 15.0))
    assert hinted.sure and hinted.candidate.frames.starts.tolist() == made.starts.tolist()


@pytest.mark.parametrize(("users", "tracking"), [(4, "Locked"), (1, "Guessing")])
def test_the_states_follow_a_burst(scene, users, tracking):
    made = scene(20, users=users, fading_frames=int(users == 1), dc=0.0)
    quiet = 0.1 * complex_normal(np.random.default_rng(0), (24 * made.period, 8))
    detector = Detector(8, users, 240, max_cfo=0.02)
    machine = Synchroniser(made.link, detector, None, lambda: None)
    states = []
    for piece in np.array_split(np.concatenate([quiet, made.samples, quiet]), 200):
        machine.push(piece)
        name = type(machine.state).__name__
        states += [name] * (name not in states[-1:])
    assert states[:3] == ["Listening", "Searching", tracking]
    assert states[-1] == ("Listening" if users == 1 else "Tracking") and not machine.locked
