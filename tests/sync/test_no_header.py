"""Signals with no header: senders keep their rows and rotations."""

import numpy as np
import pytest
from gnuradio.blindmimo import Channel, Detector, InputError, StreamReceiver, Transmitter
from gnuradio.blindmimo.acquisition.bursts import sending
from gnuradio.blindmimo.channels.impairments import Impairments
from gnuradio.blindmimo.detection.overlap import SentMatcher
from gnuradio.blindmimo.frames.constellations import MODULATIONS

FRAME_LEN = 240


class Air:
    """Three senders on a still channel. A pause is (user, from, to) in frames."""

    def __init__(
        self,
        pauses=(),
        modulation="qpsk",
        sps=1,
        frames=20,
        array=8,
        snr_db=28,
        matrices=None,
        seed=0,
        **faults,
    ):
        self.settings = {"array": array, "users": 3, "frame_len": FRAME_LEN, "sps": sps}
        sender = Transmitter(3, FRAME_LEN, modulation, header=False, sps=sps, seed=seed)
        self.sent = sender.frames(frames)
        for user, first, stop in pauses:
            self.sent[round(first * FRAME_LEN) : round(stop * FRAME_LEN), user] = 0
        self.channel = Channel(
            **self.settings,
            fading_frames=0,
            snr_db=snr_db,
            matrices=matrices,
            seed=seed,
            impairments=Impairments(**faults),
        )
        self.samples = self.channel.push(np.concatenate([sender.shape(self.sent), sender.flush()]))
        self.settings |= {"modulation": modulation, "max_cfo": 1.25 * faults.get("cfo", 0)}

    def receiver(self, **options):
        return StreamReceiver(header=False, **self.settings | options)

    def wrong(self, got):
        """How many sent symbols are missing or wrong, under one order and one set of rotations."""
        per_symbol = (self.channel.frame_start(1) - self.channel.frame_start(0)) / FRAME_LEN
        placed = np.zeros((len(self.sent) + 2 * FRAME_LEN, 3), np.complex64)
        for start, symbols in zip(got.starts, got.symbols, strict=True):
            first = FRAME_LEN + round((start - self.channel.frame_start(0)) / per_symbol)
            placed[first : first + FRAME_LEN] = symbols.T
        points, sent = got.receiver.layout.constellation, self.sent[:-FRAME_LEN]
        placed = SentMatcher(3, points).match(placed[None, FRAME_LEN : len(self.sent)], sent[None])[
            0
        ]
        return np.sum(((points.nearest(placed) != sent) | (placed == 0)) & (sent != 0))


@pytest.mark.parametrize("options", [{}, {"backend": "numpy"}, {"method": "l3"}], ids=str)
def test_one_frame_comes_in_some_order_and_rotation(options):
    air = Air(frames=1, array=200, snr_db=20)
    result = Detector(200, 3, FRAME_LEN, header=False, **options).detect(air.samples.T)
    points = result.layout.constellation
    matched = SentMatcher(3, points).match(result.symbols.T[None], air.sent[None])[0]
    assert np.array_equal(points.nearest(matched), air.sent)
    assert result.bits.shape == result.llrs.shape == (3, 2 * FRAME_LEN)
    assert result.converged and result.sinr_db.min() > 10


ONE_PAUSE = [(0, 5.3, 11.6)]
ALL_PAUSE = [(user, 4.3, 15.6) for user in range(3)]
RADIO = {"sps": 4, "cfo": 0.01, "timing": 0.25, "clock_ppm": 40, "dc": 0.5}
NEIGHBOURS = np.exp(1j * np.outer(np.arange(8), [0.5, 0.56, 2.0]))  # two are 98% alike
CASES = {
    **{name: {"modulation": name, "snr_db": 35, "pauses": [(1, 4, 9)]} for name in MODULATIONS},
    "a pause within frames": {"pauses": ONE_PAUSE},
    "a pause with carriers": {"pauses": ONE_PAUSE, "cfo": 0.01, "modulation": "16qam"},
    "two pause, and return in the other order": {"pauses": [(0, 3, 14), (1, 6, 10)]},
    "all pause": {"pauses": ALL_PAUSE, "cfo": 0.01},
    "a newcomer during a pause": {"pauses": [(0, 0, 7.4), (1, 4, 12)]},
    "a pause shorter than a frame": {"pauses": [(2, 7.2, 7.7)]},
    "near neighbours": {"matrices": NEIGHBOURS, "snr_db": 35, "pauses": [(0, 4, 9)]},
    "no spare antenna": {"array": 3, "snr_db": 45, "pauses": ONE_PAUSE},
    "a radio": RADIO,
    "a radio, and a pause": RADIO | {"pauses": ONE_PAUSE},
    "a radio, and a silence that ends the lock": RADIO | {"pauses": ALL_PAUSE},
    "a radio with drifting carriers": RADIO | {"phase_drift": 10},
}


@pytest.mark.parametrize("name", CASES)
def test_senders_keep_their_rows_and_rotations(receive, name):
    air = Air(**CASES[name])
    got = receive(air.receiver(), [air.samples])
    # One blind start in a hundred leaves a stream of 256-QAM turned by the angle of one point.
    assert air.wrong(got) <= FRAME_LEN * (name == "256qam")
    assert set(got.kinds) <= {"lock", "loss"}


def test_a_paused_senders_row_stays_empty(receive):
    air = Air([(0, 5.5, 9)])
    got = receive(air.receiver(), [air.samples])
    (row,) = np.flatnonzero(~got.active[7])
    assert got.active.sum(axis=1).tolist() == [3] * 6 + [2] * 3 + [3] * 11
    assert got.symbols[5, row, :120].all() and not got.symbols[5, row, 120:].any()
    assert got.sinr_db[5, row] == pytest.approx(got.sinr_db[4, row], abs=2)


@pytest.mark.parametrize("settings", [{}, RADIO], ids=["aligned", "a radio"])
def test_a_strong_tone_moves_nobody(receive, settings):
    air = Air(ONE_PAUSE, **settings)
    tone = 10 * np.exp(1j * np.add.outer(0.2 * np.arange(len(air.samples)), np.arange(8) ** 2))
    assert air.wrong(receive(air.receiver(), [air.samples + tone])) == 0


def test_moving_senders_are_followed(receive):
    air = Air(frames=30)
    turning = np.exp(1j * np.outer(np.arange(len(air.samples)) / FRAME_LEN, np.linspace(0, 0.3, 8)))
    assert air.wrong(receive(air.receiver(), [air.samples * turning])) == 0


def test_a_gap_of_known_length_keeps_the_rotations(receive):
    air = Air(cfo=0.01)
    cut, lost = 6 * FRAME_LEN, 3 * FRAME_LEN
    got = receive(air.receiver(), [air.samples[:cut], lost, air.samples[cut + lost :]])
    for batch in got.batches:
        batch.starts[batch.starts >= cut] += lost
    assert air.wrong(got) == 3 * lost


@pytest.mark.parametrize("settings", [{}, RADIO], ids=["aligned", "a radio"])
def test_chunks_threads_and_scale_change_nothing(receive, settings):
    air = Air(ONE_PAUSE, frames=14, **settings)
    whole = receive(air.receiver(), [air.samples])
    assert np.array_equal(
        receive(air.receiver(threads=2), [air.samples], 97).symbols, whole.symbols
    )
    for scale in 1e-30, 1e30:
        assert air.wrong(receive(air.receiver(), [air.samples * np.float32(scale)])) == 0


def test_a_bad_sample_costs_its_frame_alone(receive):
    air = Air(cfo=0.01)
    air.samples[7 * FRAME_LEN + 5, 2] = np.nan
    assert air.wrong(receive(air.receiver(), [air.samples])) == 3 * FRAME_LEN


def test_the_crc_names_aligned_packets(receive):
    sender = Transmitter(3, FRAME_LEN, header=False, packets=True)
    for user in range(3):
        sender.write(bytes([user]) * 5 * sender.capacity, user)
    samples = Channel(8, 3, FRAME_LEN, snr_db=28).push(sender.frames(5))
    packets = receive(
        StreamReceiver(8, 3, FRAME_LEN, header=False, packets=True), [samples]
    ).packets
    assert len(packets) == 15 and all(set(each.packet.payload) == {each.user} for each in packets)
    with pytest.raises(InputError, match="packets need the header"):
        StreamReceiver(8, 3, FRAME_LEN, header=False, packets=True, sps=2)


def test_presence_is_found_to_the_symbol():
    rng, present = np.random.default_rng(0), np.repeat([True, False, True], [50, 30, 120])
    power = abs(present * 1.1 + 0.07 * rng.normal(size=(200, 2)) @ [1, 1j]) ** 2
    assert np.array_equal(sending(power, 1), present)
    assert sending(rng.exponential(size=200), 1).all()
