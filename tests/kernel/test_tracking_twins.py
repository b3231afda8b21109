"""The loop against its numpy twin, on the runs that a receiver has asked for."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from gnuradio.blindmimo import StreamReceiver
from gnuradio.blindmimo.benchmark.links import Transfer
from gnuradio.blindmimo.tracking import state as at
from gnuradio.blindmimo.tracking.backends import loop_for
from gnuradio.blindmimo.tracking.blocks import NumpyLoop
from gnuradio.blindmimo.tracking.track import copied

ALIGNED = {"asynchronous": False, "sps": 1, "cfo": 0, "max_cfo": 0, "dc": 0}
CASES = {
    "own clocks": {"sps": 3, "users": 2, "array": 5, "modulation": "16qam", "frame_len": 101},
    "echoes": {"users": 2, "array": 4, "delay_spread": 1, "doppler": 2e-4},
    "bursts": {"sps": 2, "users": 2, "array": 3, "activity": 0.5, "modulation": "bpsk"},
    "weak": {"users": 2, "array": 4, "code": "ldpc", "snr_db": 5},
    "steps": {"users": 2, "array": 4},
    "aligned": ALIGNED | {"array": 54, "users": 9, "doppler": 2e-5, "modulation": "8psk"},
}


def holding(source, snapshots):
    return replace(source, stretch=(snapshots, source.stretch[1]))


def copies(shared, streams, log, left):
    own = [
        replace(x, state=copied(x.state), span=x.span.copy(), outputs=x.outputs.copy())
        for x in streams
    ]
    own = [replace(each, log=np.zeros_like(each.log)) for each in own]
    return copied(shared), own, np.zeros_like(log), left and (left[0].copy(), left[1])


@cache
def rehearsed(name):
    """The twin, and the arguments of its runs."""
    calls, run = [], NumpyLoop.run

    def noted(loop, source, plan, *rest):
        calls.append((loop, holding(source, source.stretch[0].copy()), plan, copies(*rest)))
        return run(loop, source, plan, *rest)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(NumpyLoop, "run", noted)
        frames = {"aligned": 8, "steps": 20}.get(name, 5)
        transfer = Transfer.of(frames, **{"snr_db": 28} | CASES[name])
        transfer.snapshots[13_000:] *= 3 if name == "steps" else 1
        transfer.snapshots[17_000:] *= np.exp(0.7j) if name == "steps" else 1
        receiver = StreamReceiver(**transfer.link.settings(), backend="numpy")
        for piece in np.array_split(transfer.snapshots, frames if name == "steps" else 1):
            receiver.push(piece)
        receiver.flush()
    return calls[0][0], [each[1:] for each in calls if each[3][1]]


def native(twin):
    return loop_for(twin._basis, twin._constellations, "native")


def first_block(loop, source, plan, given):
    """Later ones would gather the rounding of those before."""
    shared, streams, log, left = copies(*given)
    return log[: loop.run(source, plan, shared, streams, log[:1], left)], streams


@cache
def expected(name):
    twin, calls = rehearsed(name)
    return [first_block(twin, *call) for call in calls]


@pytest.mark.parametrize("name", CASES)
def test_a_block(parts, name):
    (twin, calls), compared = rehearsed(name), 0
    for call, (theirs, others) in zip(calls, expected(name), strict=True):
        ours, streams = first_block(native(twin), *call)
        for field in ("first", "stop", "flags"):
            np.testing.assert_array_equal(ours[field], theirs[field])
        np.testing.assert_allclose(ours["quiet"], theirs["quiet"], rtol=0.03)
        for one, other in zip(streams, others, strict=True):
            assert one.logged == other.logged
            np.testing.assert_array_equal(one.span, other.span)
            if one.logged and other.log[0]["error"] < 0.3:
                np.testing.assert_allclose(one.outputs, other.outputs, atol=0.03)
                channel = other.log[0]["channel"]
                apart = np.linalg.norm(one.log[0]["channel"] - channel)
                assert apart < 0.02 * np.linalg.norm(channel)
                compared += 1
    assert compared >= 4


def test_a_helper_thread_gives_the_same_blocks_and_can_be_abandoned():
    twin, calls = rehearsed("own clocks")
    source, plan, given = max(calls, key=lambda each: each[1].available - each[1].start)
    loop, plan = native(twin), plan._replace(due=np.inf)
    ours, theirs = copies(*given), copies(*given)
    count = loop.run(source, plan, *theirs)
    loop.begin(source, plan, *copies(*given))
    begun = loop.begin(source, plan, *ours)
    assert begun.wait(0, plan.start, np.inf) == 0 and begun.wait(0, np.inf, plan.start) == 1
    assert begun.wait(1, np.inf, np.inf) == count and begun.ends_with(count)
    for one, other in zip(ours[1], theirs[1], strict=True):
        np.testing.assert_array_equal(one.outputs, other.outputs)


@pytest.mark.parametrize("spoiler", [np.nan, np.inf, 1e30, 0])
def test_snapshots_that_are_no_signal_leave_finite_outputs(spoiler):
    twin, calls = rehearsed("echoes")
    source, plan, given = calls[-1]
    source = holding(source, np.full_like(source.stretch[0], spoiler))
    log, streams = first_block(native(twin), source, plan, given)
    assert log["flags"][0] & (at.LOST | at.ENDED | at.SPOILT)
    assert all(np.isfinite(each.outputs).all() for each in streams)


def test_sizes_that_do_not_fit_are_refused():
    twin, calls = rehearsed("echoes")
    source, plan, given = calls[-1]
    with pytest.raises(ValueError, match="this array"):
        first_block(native(twin), holding(source, source.stretch[0][:, :3].copy()), plan, given)
