"""The screen tells pulses at the link's rate from all else, and when they are on."""

import numpy as np
import pytest
from gnuradio.blindmimo.acquisition.users.screen import pulses_in
from gnuradio.blindmimo.benchmark.signals import waveforms
from gnuradio.blindmimo.dsp.backoff import BackOff, Budget
from gnuradio.blindmimo.dsp.linalg import complex_normal

COUNT = 4096


def heard(kind, on=slice(None)):
    rng = np.random.default_rng(0)
    left, channel = complex_normal(rng, (COUNT, 5)), complex_normal(rng, (5,))
    left[on] += 3 * waveforms(rng, [kind], COUNT)[on] * channel
    return pulses_in(left, 0.35, 10.0), channel / np.linalg.norm(channel)


@pytest.mark.parametrize("kind", ["fm", "qpsk", "gaussian", "chirps"])
def test_other_signals_and_other_rates_show_no_pulses(kind):
    assert not any(each.is_sure for each in heard(kind)[0])


def test_a_burst_shows_its_time_and_its_direction():
    found, channel = heard("64qam", slice(2000, 3200))  # at two samples a symbol
    sure = [each for each in found if each.is_sure]
    assert sure and all(each.stop > 1000 and each.first < 1600 for each in sure)
    assert all(abs(np.vdot(each.directions[0], channel)) > 0.9 for each in sure)


def test_a_back_off_doubles_its_wait_up_to_the_longest_and_a_success_ends_it():
    back_off, waits = BackOff(2, 10), []
    for won in [False] * 4 + [True, False]:
        back_off.note(0, won)
        waits.append(back_off.due)
    assert waits == [2, 4, 8, 10, 0, 2]


def test_a_budget_allows_a_few_at_once_and_then_one_in_each_period():
    budget, times = Budget(3, 10), []
    for time in range(40):
        if budget.allows(time):
            budget.spend(time)
            times.append(time)
    assert times == [0, 1, 2, 10, 20, 30]
