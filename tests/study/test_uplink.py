"""The receivers of the uplink experiment."""

from dataclasses import replace

import pytest
from gnuradio.blindmimo.study.uplink import RECEIVERS, BlockErrors, Uplink

SCENE = Uplink("small", (1, 8), (0, 2), 13, 1, 0.0004, prbs=8)


def bler(scene, receiver, snr_db):
    return BlockErrors(scene, receiver, snr_db).measure(0, 0)["bler"]


@pytest.mark.parametrize("receiver", RECEIVERS)
def test_each_gets_strong_blocks_beside_an_interferer_and_no_weak_ones(receiver):
    assert (bler(replace(SCENE, interferer=True), receiver, 14), bler(SCENE, receiver, -15)) == (
        0,
        1,
    )


@pytest.mark.parametrize("change", [{"ports": (0, 0)}, {"doppler": 0.03, "dmrs_additional": 0}])
def test_only_the_dmrs_fails_on_a_shared_port_and_at_speed(change):
    assert [bler(replace(SCENE, **change), each, 14) > 0 for each in RECEIVERS] == [0, 0, 1, 0]
