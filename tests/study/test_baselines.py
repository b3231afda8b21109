"""Each method in a setting where it is known to work, and what it may see."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.blindmimo.detection import l3
from gnuradio.blindmimo.dsp.linalg import adjoint, complex_normal, random_stiefel
from gnuradio.blindmimo.study.baselines import coherent, stiefel
from gnuradio.blindmimo.study.baselines.interface import Estimate, leading_rows
from gnuradio.blindmimo.study.methods import METHODS
from gnuradio.blindmimo.study.points import Comparison
from gnuradio.blindmimo.study.scenario import Scenario

SPARSE = Scenario((1, 256), 6, 122, snr_db=30, model="bernoulli-gaussian", pilots=5)
DENSE = Scenario((1, 16), 4, 400, snr_db=20, model="bernoulli-gaussian", sparsity=1.0)


def median(method, scenario, value="evm", trials=5):
    rows = Comparison(scenario, method).task(1, list(range(trials)))()
    return np.median([row[value] for row in rows])


@pytest.mark.parametrize("method", [name for name in METHODS if not name.endswith("-full")])
def test_every_method_recovers_the_data_on_a_sparse_channel(method):
    assert median(method, SPARSE) < 0.05
    # A K × K block of QPSK is now and then singular, and "l1" loses those.
    assert median(method, SPARSE, "ser") <= (0.03 if method == "l1" else 0)


def test_the_papers_budgets_are_spent_in_full():
    small = replace(SPARSE, array=(1, 64), users=2, frame_len=8)
    for method, iterations in (("bigamp-full", 21), ("l1-full", 4000)):
        row = Comparison(small, method).measure(1, 0)
        assert (row["iterations"], row["ser"]) == (iterations, 0)


def test_bigamp_reaches_the_known_channel_where_its_prior_holds():
    assert median("bigamp", SPARSE) < 2 * median("known", SPARSE)


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "8psk", "16qam"])
def test_fastica_needs_no_sparsity(modulation):
    scenario = replace(DENSE, modulation=modulation)
    assert median("fastica", scenario) < 0.03
    assert median("l4", scenario) > 0.2


def test_the_known_channel_gives_the_evm_of_theory():
    zero_forcing = DENSE.users * 10 ** (-DENSE.snr_db / 10) / (DENSE.antennas - DENSE.users)
    assert median("known", DENSE, trials=40) == pytest.approx(zero_forcing, rel=0.1)


def test_k_pilots_cost_3_db_and_decisions_win_them_back():
    known, pilots, decisions = (
        median(name, DENSE, trials=30) for name in ("known", "pilot-lmmse", "pilot-dd")
    )
    assert pilots / known == pytest.approx(2, rel=0.2)
    assert decisions / known == pytest.approx(1, rel=0.05)


def test_lmmse_reports_its_bias():
    channel = complex_normal(np.random.default_rng(0), (6, 4))
    estimate = coherent.lmmse(channel, channel, 10.0)
    assert abs(estimate.symbols.diagonal()).max() < 0.6
    assert estimate.unbiased.diagonal() == pytest.approx(1, abs=1e-5)


def test_admm_meets_the_lassos_optimality_conditions(monkeypatch):
    monkeypatch.setattr(coherent, "ADMM_TOLERANCE", 1e-5)
    rng = np.random.default_rng(0)
    pilots, training, weight = coherent.random_pilots(rng, 8, 6), complex_normal(rng, (50, 6)), 1.5
    channel, _ = coherent.lasso(training, pilots, weight)
    pull, used = (training - channel @ pilots) @ adjoint(pilots), channel != 0
    assert 0.1 < used.mean() < 0.9
    assert abs(pull[~used]).max() < 1.005 * weight
    assert pull[used] == pytest.approx(weight * channel[used] / abs(channel[used]), abs=0.005)


def test_gradient_ascent_ends_where_algorithm_1_does():
    rng = np.random.default_rng(0)
    channel = complex_normal(rng, (200, 4)) * (rng.random((200, 4)) < 0.1)
    beams, start = channel @ adjoint(random_stiefel(rng, 50, 4)), random_stiefel(rng, 50, 4)
    estimate, steps, evaluations = stiefel.gradient_ascent(beams, start)
    assert adjoint(estimate) @ estimate == pytest.approx(np.eye(4), abs=1e-5)
    peak = l3.ascend(beams, start).objective[-1]
    assert np.sum(abs(beams @ estimate) ** 3) == pytest.approx(peak, rel=1e-4)
    assert evaluations > steps


@pytest.mark.parametrize("shape", [(30, 12), (12, 30)])
def test_leading_rows_are_those_of_the_svd(shape):
    frame = complex_normal(np.random.default_rng(0), shape)
    overlap = leading_rows(frame, 3) @ adjoint(np.linalg.svd(frame)[2][:3])
    assert abs(overlap) == pytest.approx(np.eye(3), abs=1e-4)


@pytest.mark.parametrize("name", METHODS)
def test_a_method_is_told_only_what_it_is_entitled_to(name, monkeypatch):
    observations = []

    def spy(seen, rng):
        observations.append(seen)
        return Estimate(np.zeros((SPARSE.users, SPARSE.frame_len), np.complex64), 1)

    monkeypatch.setitem(METHODS, name, replace(METHODS[name], build=lambda _: spy))
    assert Comparison(SPARSE, name).measure(0, 0)["evm"] == 1
    (seen,) = observations
    told = {field for field, value in vars(seen).items() if value is not None}
    told -= {"frame", "array", "layout", "preamble"}
    if name == "known":
        assert told == {"channel", "noise_power"}
    elif name.startswith("pilot"):
        assert told == {"noise_power"}
    else:
        assert told == ({"gains"} if name == "l3-gains" else set())
        assert np.array_equal(seen.preamble, SPARSE.layout.headers)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "scenario, matrix",
    [
        (Scenario((1, 1), 1, 2, "bpsk", pilots=1), None),
        (Scenario((2, 2), 4, 5, "64qam", snr_db=-50, pilots=1), None),
        (Scenario((1, 8), 2, 9, snr_db=100, spacing=0.0), None),
        (Scenario((1, 4), 2, 9, model="file"), np.zeros((1, 4, 2), np.complex64)),
        (Scenario((1, 4), 2, 9, model="file"), np.full((1, 4, 2), 1e30, np.complex64)),
    ],
)
def test_extreme_settings_give_finite_figures(scenario, matrix):
    for name in METHODS:
        if not name.endswith("-full"):
            row = Comparison(scenario, name, matrix).measure(0, 0)
            assert np.isfinite(list(row.values())).all(), name
