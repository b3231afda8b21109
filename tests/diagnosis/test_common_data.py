"""Senders with a common preamble, and OFDM users at a delay's alias, come out right."""

from functools import partial

import numpy as np
import pytest


def opened(x, packet, preamble):
    place = np.arange(len(x)) % packet
    x[place < preamble] = x[place[place < preamble], :1]
    return x


def whole_db(got, kept):
    """Each row's true SINR over the whole stream, which a change of row or rotation would spoil."""
    rows = got.symbols.swapaxes(0, 1).reshape(got.symbols.shape[1], -1)
    assert np.count_nonzero(rows, axis=1).min() > kept * len(got.sent)
    return got.true_db(rows)


@pytest.mark.parametrize(
    ("way", "modulation", "packet", "preamble"),
    [
        ("aligned", "qpsk", 700, 256),
        ("aligned", "16qam", 2000, 250),
        ("sync", "8psk", 700, 256),
        ("sync", "16qam", 300, 150),
        ("pulses", "qpsk", 700, 256),
        ("ofdm", "qpsk", 1920, 384),
        ("ofdm", "bpsk", 1344, 384),
    ],
)
@pytest.mark.parametrize("seed", [0, 1])
def test_senders_with_a_common_preamble(case, way, modulation, packet, preamble, seed):
    c = case(way, seed, 8, 25, users=4, frame_len=320, modulation=modulation)
    c.sender["max_cfo"], c.data = 0, partial(opened, packet=packet, preamble=preamble)
    got = c.receive()
    assert got.causes == [] and whole_db(got, 0.97).min() > 20


def test_own_clocks_with_a_common_preamble_are_no_echoes_of_each_other(case):
    c = case("own clocks", 0, 8, 25, users=2, frame_len=320, modulation="qpsk")
    c.data = partial(opened, packet=700, preamble=256)
    c.sender["asynchronous"] = False
    c.wave = lambda x: np.column_stack([x[:, 0], np.roll(x[:, 1], 22)])
    got = c.receive()
    assert got.causes == [] and whole_db(got, 0.9).min() > 20


def test_a_preamble_longer_than_a_frame(case):
    c = case("aligned", 0, 8, 25, users=3, frame_len=240, modulation="qpsk")
    c.data = lambda x: np.where((np.arange(len(x)) % 1500 > 700)[:, None], x[:, :1], x)
    got = c.receive(track=False)
    assert whole_db(got, 0.99).min() > 20


@pytest.mark.parametrize("late", [10, 13])
def test_an_ofdm_user_beyond_half_an_alias(case, late):
    c = case("ofdm", late, 8, 25, users=2, modulation="8psk", prefix=16)
    c.wave = lambda x: np.column_stack([x[:, 0], 0.5 * np.roll(x[:, 1], late)])
    assert whole_db(c.receive(), 0.99).min() > 15


def test_a_common_preamble_beside_a_sender_too_many(case):
    c = case("aligned", 0, 8, 25, users=3, frame_len=320, modulation="qpsk")
    c.told["users"], c.data = 2, partial(opened, packet=700, preamble=256)
    got = c.receive()
    assert got.findings or got.excess_db() < 3
