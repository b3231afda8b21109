"""5G uplinks from samples to transport blocks."""

from itertools import count

import numpy as np
import pytest
from gnuradio.blindmimo.acquisition.known_search import KnownSearch

TWINS = [{"dmrs_port": 1}] * 3
SCENES = {
    "15 kHz": ([{}, {"mcs": 18}], {"spacing_khz": 15, "prbs": 25}, {}),
    "60 kHz": ([{}, {"dmrs_additional": 3}], {"spacing_khz": 60}, {"slots": 6}),
    "any rate": ([{}, {}], {}, {"sample_rate": 5e6, "clock_ppm": 40, "dc": 1.0}),
    "an FFT of 384": ([{}, {}], {}, {"sample_rate": 11.52e6}),
    "a far carrier": ([{}] * 4, {}, {"offset": -1.2, "antennas": 8}),
    "one slot": ([{}, {}], {}, {"slots": 1}),
    "one resource block": ([{"first_prb": 3, "prbs": 1, "mcs": 4}], {}, {"slots": 8}),
    "more users than antennas": (
        [{"first_prb": 2 * n, "prbs": 3} for n in range(5)],
        {},
        {"antennas": 3, "snr_db": 32},
    ),
    "256-QAM": ([{"mcs": 27, "mcs_table": 2}], {}, {"snr_db": 34}),
    "three on a port": (TWINS, {}, {"antennas": 8}),
    "three modulations on a port": (
        [{"dmrs_port": 0, "mcs": each} for each in (5, 13, 20)],
        {},
        {"antennas": 12},
    ),
    "one of two on a port": (TWINS[:2], {}, {"sends": lambda slot, user: user == 1 or slot > 1}),
    "fast, with one DMRS": ([{"mcs": 14}] * 2, {}, {"doppler": 0.02, "snr_db": 26}),
    "a new channel in each slot": ([{}, {}], {}, {"fading_frames": 1}),
    "time division": ([{}, {}], {}, {"slots": 20, "sends": lambda slot, user: slot % 10 > 7}),
    "its own scrambling": ([{"data_scrambling_id": 1000, "dmrs_scrambling_id": 40_000}], {}, {}),
}


@pytest.mark.parametrize("name", SCENES)
def test_every_block_arrives_with_no_finding(air, grants, name):
    users, cell, options = SCENES[name]
    scene = air(grants(*users, **cell), **options)
    heard = scene.receive()
    assert scene.arrives(heard) and not heard.failed
    assert [each.kind for each in heard.events] == ["lock"]


def test_slots_are_numbered_placed_and_measured_and_then_take_one_pass(air, grants):
    scene = air(grants({}, {}), slots=24, offset=0.3)
    frames = scene.receive().frames
    assert [each.slots[0] for each in frames] == [*range(3, 20), *range(7)]
    assert [each.packets[0].slot for each in frames[:2]] == [3, 4]
    starts = np.concatenate([each.starts for each in frames])
    np.testing.assert_allclose(starts, (0.4 + np.arange(24)) * scene.span, atol=6)
    for each in frames[2:]:
        assert each.tracked and each.detection.iterations == 1
        np.testing.assert_allclose(each.detection.sinr_db, -each.evm_db, atol=1.5)
        np.testing.assert_allclose(each.detection.cfo, 0.3, atol=0.007)


def test_chunks_and_back_ends_change_nothing(air, grants):
    scene = air(grants({"mcs": 4}, {"prbs": 3}, prbs=5), slots=3)
    whole, *others = (scene.receive(**x) for x in ({}, {"chunk": 777}, {"backend": "numpy"}))
    assert all(map(scene.arrives, (whole, *others)))
    for one, other in zip(whole.frames, others[0].frames, strict=True):
        np.testing.assert_array_equal(one.detection.symbols, other.detection.symbols)


def test_a_jump_in_phase_costs_nothing(air, grants):
    scene = air(grants({}, {}), slots=6)
    for slot in 2, 3:
        scene.snapshots[round((0.4 + slot) * scene.span) :] *= 1j
    assert scene.arrives(scene.receive()) and scene.arrives(scene.receive(track=False))


def test_a_long_pause_loses_the_lock_and_no_block(air, grants):
    scene = air(grants({}), slots=24, sends=lambda slot, user: not 2 < slot < 21)
    heard = scene.receive()
    assert scene.arrives(heard) and [each.kind for each in heard.events] == ["lock", "loss", "lock"]


def test_a_gap_costs_the_slots_that_it_cuts(air, grants):
    scene = air(grants({}), slots=7)
    first, second = (round(each * scene.span) for each in (2.9, 3.9))
    heard = scene.receive(scene.snapshots[:first], scene.snapshots[second:])
    assert heard.blocks(0) == scene.sent[0][:2] + scene.sent[0][4:]


@pytest.mark.parametrize("lost", [0.05, 0.13, 1, 3])
@pytest.mark.parametrize("chunk", [1500, 10**9])
def test_samples_that_are_lost_unannounced_cost_one_slot(air, grants, lost, chunk):
    scene = air(grants({"mcs": 14}, {"dmrs_port": 0, "prbs": 6}), slots=11, snr_db=26)
    cut, whole = round(3.7 * scene.span), int(lost)
    rest = np.delete(scene.snapshots, np.s_[cut : cut + round(lost * scene.span)], axis=0)
    heard = scene.receive(rest, chunk=chunk)
    assert heard.blocks(0) == scene.sent[0][:3] + scene.sent[0][4 + whole :]
    assert heard.frames[-1].slots[0] == 13 and heard.frames[-1].detection.sinr_db[0, 0] > 15
    assert [each.kind for each in heard.events] == ["lock", "loss", "lock"]


def test_a_false_lock_is_given_up_before_it_costs_a_block(air, grants, monkeypatch):
    scene, find, calls = air(grants({}, {}), slots=5), KnownSearch.find, count()

    def first_astray(*given):
        found = find(*given)
        is_first = found and not next(calls)
        return [x._replace(start=x.start + 900, cfo=2) for x in found] if is_first else found

    monkeypatch.setattr(KnownSearch, "find", first_astray)
    assert scene.arrives(scene.receive())


@pytest.mark.parametrize("spoiler", [np.nan, np.inf, 1e35, 0])
def test_spoilt_samples_cost_only_their_slot(air, grants, spoiler):
    scene = air(grants({}, {}), slots=5)
    scene.snapshots[round(2.5 * scene.span) : round(3.3 * scene.span)] = spoiler
    assert scene.receive().blocks(1) == scene.sent[1][:2] + scene.sent[1][3:]


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_the_level_does_not_matter(air, grants, scale):
    scene = air(grants({}, {}), slots=2)
    assert scene.arrives(scene.receive(scene.snapshots * np.float32(scale)))
