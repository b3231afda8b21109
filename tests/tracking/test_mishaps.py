"""Steps in a stream cost the frames that they cut, and no others."""

import numpy as np
import pytest
from gnuradio.blindmimo import StreamReceiver
from gnuradio.blindmimo.benchmark.links import Transfer, deliveries
from gnuradio.blindmimo.benchmark.signals import waveforms
from gnuradio.blindmimo.dsp.linalg import complex_normal
from gnuradio.blindmimo.sync.results import Frames
from gnuradio.blindmimo.tracking.admission import admit

CLOCKS = {"own": {}, "shared": {"asynchronous": False, "timing": 0.25, "clock_ppm": 30}}


def lose_samples(snapshots, at):
    return np.delete(snapshots, slice(at, at + 37), axis=0)


def jump_in_phase(snapshots, at):
    snapshots[at:] *= np.exp(2j)
    return snapshots


def fall_in_level(snapshots, at):
    snapshots[at:] /= 4
    return snapshots


def rise_in_level(snapshots, at):
    snapshots[at:] *= 4
    return snapshots


def start_a_station(snapshots, at):
    rng, (count, antennas) = np.random.default_rng(3), snapshots[at:].shape
    snapshots[at:] += 3 * waveforms(rng, ["fm"], count) * complex_normal(rng, (antennas,))
    return snapshots


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize(
    "mishap", [lose_samples, jump_in_phase, fall_in_level, rise_in_level, start_a_station]
)
@pytest.mark.parametrize("frame", [24.0, 30.6])
def test_a_mishap_loses_no_packet_that_the_blind_start_delivers(mishap, clock, frame):
    transfer = Transfer.of(44, snr_db=25, **CLOCKS[clock])
    transfer.snapshots = mishap(transfer.snapshots, round(transfer.channel.frame_start(frame)))
    tracked, blind = (transfer.lost(transfer.receive(track=each)) for each in (True, False))
    assert tracked <= blind <= 2 * transfer.link.users


def test_the_search_ends_on_a_sender_whom_lost_samples_have_cut_short():
    for seed in range(6):
        transfer = Transfer.of(12, seed, activity=0.7, snr_db=25)
        transfer.snapshots = lose_samples(transfer.snapshots, 5000 + 333 * seed)
        assert transfer.lost(transfer.receive(track=False)) <= 2 * transfer.link.users


def frames_lost(transfer, at):
    """The starts of the packets that the link lacks, in frames after that snapshot."""
    size, start_of = len(transfer.files[0]) // len(transfer.sent), transfer.channel.frame_start
    lacking, late = transfer.sent.any(axis=2), {}
    for each in deliveries(transfer.receive()):
        lacking[frame := each.packet.offset // size, each.user] = False
        late.setdefault(each.user, each.start - start_of(frame))
    starts = [start_of(frame) + late[user] - at for frame, user in np.argwhere(lacking)]
    return np.array(starts) / transfer.link.frame_snapshots


@pytest.mark.parametrize("mishap", [jump_in_phase, fall_in_level, rise_in_level])
@pytest.mark.parametrize("seed", range(8))
def test_a_step_costs_bursts_only_the_frames_that_it_cuts(mishap, seed):
    transfer, at = Transfer.of(24, seed, activity=0.6, snr_db=25), 15000 + 197 * seed
    mishap(transfer.snapshots, at)
    assert np.all(abs(frames_lost(transfer, at) + 0.5) < 0.52)


@pytest.mark.parametrize("lost", [40, 300, 740, 900, 1700])
@pytest.mark.parametrize("seed", range(4))
def test_the_first_whole_frame_after_lost_samples_arrives(seed, lost):
    transfer = Transfer.of(36, seed, snr_db=25, **CLOCKS["shared"])
    at = round(transfer.channel.frame_start(28))
    transfer.snapshots = np.delete(transfer.snapshots, slice(at, at + lost), axis=0)
    assert np.all(frames_lost(transfer, at) < lost / transfer.link.frame_snapshots)


@pytest.mark.parametrize("seed", range(12))
def test_users_whose_channels_all_jump_are_found_again_at_once(seed, monkeypatch):
    def counted(*arguments):
        starts.append(1)
        return admit(*arguments)

    monkeypatch.setattr("gnuradio.blindmimo.sync.users.admit", counted)
    transfer, starts = Transfer.of(50, seed, snr_db=25), []
    at = round(transfer.channel.frame_start(38))
    transfer.snapshots[at:] *= np.exp(2j * np.pi * np.random.default_rng(seed).random(8))
    assert np.all(frames_lost(transfer, at) < 0.5) and len(starts) <= 12


def test_a_user_who_fades_in_slowly_is_found_within_a_round():
    settings = {"users": 2, "activity": 0.5, "snr_db": 25}
    with pytest.MonkeyPatch.context() as patch:
        sending = "gnuradio.blindmimo.channels.simulator.Channel.sending"
        patch.setattr(sending, lambda *_: np.array([True, False]))
        transfer = Transfer.of(260, **settings)
        patch.setattr(sending, lambda *_: np.array([False, True]))
        other = Transfer.of(260, **settings | {"snr_db": 80, "dc": 0}).snapshots
    frames = np.arange(len(other))[:, None] / transfer.link.frame_snapshots
    transfer.snapshots += other * 10 ** (np.minimum(frames - 240, 0) * 0.3 / 20)
    resting, eager = (
        sum(x.user for x in deliveries(transfer.receive(track=each))) for each in (True, False)
    )
    assert resting >= eager - 2 > 40


FAST = {"modulation": "16qam", "doppler": 3e-4, "users": 4, "activity": 0.7}
HARSH = {
    "turbo": (120, FAST | {"sps": 2, "snr_db": 15, "code": "ldpc"}),
    "foreign": (120, FAST | {"snr_db": 8, "packets": False, "activity": 0.3}),
    "echoes": (40, CLOCKS["shared"] | {"users": 2, "snr_db": 15, "delay_spread": 0.6}),
    "no header": (
        120,
        FAST
        | {"asynchronous": False, "sps": 1, "cfo": 0, "max_cfo": 0, "frame_len": 600}
        | {"snr_db": 8, "packets": False, "header": False},
    ),
}


@pytest.mark.parametrize(
    ("name", "seed"), [("turbo", 0), ("foreign", 3), ("echoes", 8), ("no header", 4)]
)
def test_chunks_change_nothing_on_a_link_that_hardly_holds(name, seed):
    def received(size):
        receiver = StreamReceiver(**transfer.link.settings())
        pieces = np.split(snapshots, range(size, len(snapshots), size))
        results = [x for piece in pieces for x in receiver.push(piece)] + receiver.flush()
        found = [each.detection for each in results if isinstance(each, Frames)]
        return np.concatenate([x.symbols for x in found]), np.concatenate([x.active for x in found])

    frames, options = HARSH[name]
    transfer = Transfer.of(frames, seed, **options)
    snapshots, at = transfer.snapshots, len(transfer.snapshots) // 2 + 97 * seed
    if transfer.link.sync:
        snapshots = np.delete(snapshots, slice(at, at + 660), axis=0)
    if name == "echoes":  # one user has to be found again, and so has a start of its own
        snapshots[at // 2 :, :4] *= -1
    if name == "foreign":
        snapshots = start_a_station(snapshots, at // 2)
    (symbols, active), (in_chunks, _) = received(len(snapshots)), received(700)
    assert np.array_equal(symbols, in_chunks)
    assert np.array_equal(symbols.any(axis=2), active)
