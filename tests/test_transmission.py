"""Pulses, and the transmitter's queues."""

import numpy as np
import pytest
from gnuradio.blindmimo.errors import InputError
from gnuradio.blindmimo.frames.transmitter import Transmitter
from gnuradio.blindmimo.waveforms.carrier.pulses import (
    PULSE_DELAY,
    PulseShaper,
    pulse,
    pulse_spectrum,
)
from gnuradio.filter import firdes


@pytest.mark.parametrize("rolloff", [0.1, 0.25, 0.35, 0.5])
def test_the_pulse_is_gnu_radios_and_has_its_spectrum(rolloff):
    taps = pulse(np.arange(-400, 401) / 4, rolloff)
    assert taps == pytest.approx(firdes.root_raised_cosine(4, 4, 1, rolloff, 801), abs=1e-3)
    spectrum = abs(np.fft.rfft(taps)) / 4
    assert spectrum == pytest.approx(pulse_spectrum(np.fft.rfftfreq(801, 1 / 4), rolloff), abs=0.02)


@pytest.mark.parametrize("sps", [2, 3, 8])
def test_a_matched_filter_gives_the_symbols_back(sps):
    symbols, shaper = Transmitter(2, 50).frames(4), PulseShaper(2, sps)
    pieces = [shaper.push(piece) for piece in np.split(symbols, [0, 1, 20, 150])]
    samples = np.concatenate([*pieces, shaper.flush()])[:, 1]
    assert len(samples) == (200 + 2 * PULSE_DELAY) * sps
    taps = pulse(np.arange(-30 * sps, 30 * sps + 1) / sps, 0.35) / sps
    back = np.convolve(samples, taps, "same")[PULSE_DELAY * sps :: sps][:200]
    assert abs(back - symbols[:, 1]).max() < 0.01


def test_random_data_depend_on_the_seed_and_the_user_only():
    together, alone = Transmitter(3, 41, seed=4).frames(5), Transmitter(3, 41, user=2, seed=4)
    assert np.array_equal(np.concatenate([alone.frames(n) for n in (1, 0, 4)]), together[:, 2:])
    assert not np.array_equal(Transmitter(3, 41, seed=5).frames(5), together)


def test_frames_wait_for_full_packets_and_users_fall_silent_at_their_end():
    transmitter = Transmitter(2, 240, packets=True)
    assert transmitter.capacity == 48
    transmitter.write(bytes(100), 0)
    transmitter.write(bytes(47), 1)
    assert transmitter.ready == 0
    transmitter.end(1)
    assert transmitter.ready == 2
    transmitter.end(0)
    assert transmitter.ready == 3 and not transmitter.done
    sending = transmitter.frames(4).reshape(4, 240, 2).any(axis=1)
    assert sending.T.tolist() == [[1, 1, 1, 0], [1, 0, 0, 0]]
    assert transmitter.done and transmitter.ready == transmitter.queued(0) == 0


def test_bytes_with_nowhere_to_go_are_refused():
    with pytest.raises(InputError, match="packets on"):
        Transmitter(2, 240).write(b"x", 0)
    transmitter = Transmitter(2, 240, packets=True)
    with pytest.raises(InputError, match=r"None.*\[0, 1\]"):
        transmitter.write(b"x")
    transmitter.end(0)
    with pytest.raises(InputError, match="ended"):
        transmitter.write(b"x", 0)


def test_a_send_is_ready_at_once_and_starts_a_packet_of_its_own():
    sender = Transmitter(1, 240, packets=True)
    sender.write(b"a")
    assert sender.ready == 0
    sender.send(bytes(sender.capacity))
    sender.send(b"")
    sender.send(b"bc")
    assert sender.ready == 3
    sizes = []
    while sender.ready:
        before = sender.queued()
        sender.frames(1)
        sizes.append(before - sender.queued())
    assert sizes == [sender.capacity, 1, 2]


def test_an_asynchronous_user_with_no_bytes_is_silent_and_not_waited_for():
    sender = Transmitter(2, 240, packets=True, sps=2, asynchronous=True)
    sender.write(bytes(2 * sender.capacity), 1)
    assert sender.frames(sender.ready).any(axis=0).tolist() == [False, True]
    assert sender.queued(1) == 0
