import numpy as np
import pytest
from gnuradio.blindmimo.frames.constellations import constellation
from gnuradio.blindmimo.frames.layout import FrameLayout
from gnuradio.blindmimo.study import flops, metrics
from gnuradio.blindmimo.study.scenario import Scenario, draw

SENT = FrameLayout(4, 50).random(np.random.default_rng(0))


def test_evm_is_a_power_ratio_for_each_user():
    gains = np.array([[1.0], [1.1], [0.0], [-1.0]])
    assert metrics.evm(SENT * gains, SENT) == pytest.approx([0, 0.01, 1, 4], abs=1e-6)


def test_alignment_undoes_phase_and_order_but_not_scale():
    turned = 2 * SENT[[2, 0, 3, 1]] * np.exp(1j * np.arange(4))[:, None]
    assert metrics.aligned(turned, SENT) == pytest.approx(2 * SENT, abs=1e-5)


def test_error_rates_count_symbols_and_bits():
    wrong = SENT.copy()
    wrong[0, :3] *= -1
    wrong[1, :2] *= 1j
    assert metrics.error_rates(wrong, SENT, constellation("qpsk")) == (5 / 200, 8 / 400)


def test_both_rates_follow_the_papers_formulas():
    evms = np.full(30, 1 / 255)
    assert metrics.blind_rate(evms, 120) == pytest.approx(30 * 8 * 119 / 120 - 30 * 5 / 120)
    assert metrics.training_rate(evms, 120, 20) == pytest.approx(30 * 8 * 100 / 120)
    assert np.isfinite(metrics.blind_rate(np.zeros(1), 10))


def test_operations_follow_the_papers_table():
    m, k, t, steps = 256, 8, 240, 26
    total = steps * (4 * m * t * k + 2 * m * k + 2 * t * k**2)
    assert flops.l3(flops.Work(m, k, t, 3, steps, 0), rounding=False) == total


def test_the_interval_of_a_mean_has_the_width_of_theory():
    values = np.random.default_rng(0).standard_normal(400)
    half = 1.96 * values.std() / 20
    expected = values.mean() - half, values.mean() + half
    assert metrics.mean_interval(values) == pytest.approx(expected, abs=0.15 * half)
    assert np.isnan(metrics.mean_interval(values[:1])).all()


def test_no_errors_still_leave_an_upper_limit():
    low, high = metrics.error_rate_interval(np.zeros(10), events=1000)
    assert (low, high) == (0, pytest.approx(-np.log(0.025) / 10_000, rel=1e-3))


def test_a_burst_of_errors_counts_as_one_event():
    low, high = metrics.error_rate_interval(np.array([0.5] + [0.0] * 49), events=1000)
    assert low < 0.001 and high >= 0.03


@pytest.mark.parametrize("path_loss", [False, True])
def test_snr_is_all_users_power_over_the_noise_at_one_antenna(path_loss):
    scenario = Scenario((4, 4), 4, 50, snr_db=7, path_loss=path_loss)
    draws = [draw(scenario, 0, trial) for trial in range(300)]
    signal = np.mean([abs(each.channel @ each.data) ** 2 for each in draws])
    noise = np.mean([abs(each.noise) ** 2 for each in draws])
    assert 10 * np.log10(signal / noise) == pytest.approx(7, abs=0.3)
