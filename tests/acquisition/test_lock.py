"""The lock monitor and the timing loop, on numbers alone."""

import numpy as np
import pytest
from gnuradio.blindmimo.acquisition.clock import FrameClock
from gnuradio.blindmimo.acquisition.lock import LockMonitor


def fed(evidence, occupied=True):
    monitor = LockMonitor()
    return monitor, [monitor.add(n, nats, occupied) for n, nats in enumerate(evidence)]


def test_doubted_frames_wait_until_later_ones_make_up_for_them():
    monitor, released = fed([3, -4, 1, 2, 2, -0.2])
    assert released == [[0], [], [], [], [1, 2, 3, 4], [5]] and not monitor.lost


def test_past_evidence_does_not_delay_a_loss():
    assert not fed([100, -4, -4])[0].lost
    assert fed([100, -4, -4, -4])[0].lost


def test_a_pause_is_eight_frames_at_most_and_doubt_twelve():
    assert not fed([0] * 8, occupied=False)[0].lost and fed([0] * 9, occupied=False)[0].lost
    assert not fed([-1] + [0] * 11)[0].lost and fed([-1] + [0] * 12)[0].lost


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("ppm", [-80, 0, 35])
def test_the_clock_is_learnt_while_users_come_and_go(step, ppm):
    rng, own = np.random.default_rng(0), np.array([-0.1, 0.05, 0.3])
    period = 240 * 4 * (1 + ppm * 1e-6)
    clock = FrameClock(3, 240, 4, start=1000.0, stretch=1.0, step=step)
    for first in range(0, 160, 8):
        true = 1000 + step * period * np.arange(first, first + 8)
        delays = (true - clock.starts(8))[:, None] / 4 + own + rng.normal(0, 0.01, (8, 3))
        clock.update(delays, rng.random((8, 3)) < 0.6)
    assert (clock.stretch - 1) * 1e6 == pytest.approx(ppm, abs=0.5)
    middle = (own.min() + own.max()) / 2
    assert clock.start == pytest.approx(1000 + step * 160 * period + 4 * middle, abs=0.05)


def test_with_nobody_the_clock_runs_on():
    clock = FrameClock(2, 100, 2, start=5.0, stretch=1.00005, step=1)
    clock.update(np.ones((4, 2)), np.zeros((4, 2), bool))
    assert clock.start == pytest.approx(5 + 4 * 200.01)
