import numpy as np
import pytest
from gnuradio import blindmimo
from gnuradio.blindmimo.channels.impairments import Impairments
from gnuradio.blindmimo.frames.layout import FrameLayout

ARRAY, M, K, T = (2, 4), 8, 3, 50


@pytest.mark.parametrize("chunk", [13, 10**7])
@pytest.mark.parametrize(
    ("sps", "faults"), [(1, {}), (2, {"timing": 0.25, "clock_ppm": 50, "cfo": 0.01, "start": 9})]
)
def test_the_source_is_its_two_halves(graph, simulate, chunk, sps, faults):
    source = blindmimo.mmwave_source(ARRAY, K, T, frames=9, sps=sps, **faults)
    sender = blindmimo.transmitter(K, T, frames=9, sps=sps)
    channel = blindmimo.mmwave_channel(ARRAY, K, T, sps=sps, **faults)
    graph.connect(sender, channel)
    heard = [graph.tap(block, M) for block in (source, channel)]
    told = [graph.tap((block, 1), K) for block in (source, sender)]
    graph.finish(chunk)
    snapshots, sent = simulate(ARRAY, K, T, 9, sps=sps, impairments=Impairments(**faults))
    for tap in heard:
        np.testing.assert_allclose(tap.items, snapshots, atol=1e-4)
    for tap in told:
        np.testing.assert_array_equal(tap.items, sent)


def test_matrices_come_from_a_file_and_the_snr_can_be_set(graph, tmp_path):
    matrix = np.exp(1j * np.arange(M * K)).reshape(M, K)
    np.save(tmp_path / "h.npy", matrix)
    source = blindmimo.mmwave_source(ARRAY, K, T, frames=40, matrices=tmp_path / "h.npy")
    source.set_snr_db(7)
    heard, sent = graph.tap(source, M), graph.tap((source, 1), K)
    graph.finish()
    noise = heard.items - sent.items @ matrix.T
    assert 10 * np.log10(K / np.mean(abs(noise) ** 2)) == pytest.approx(7, abs=0.2)


def test_sent_symbols_leave_out_cut_frames_and_silent_users(graph):
    options = {"activity": 0.5, "start": 20, "snr_db": np.inf, "matrices": np.eye(K)}
    source = blindmimo.mmwave_source((1, K), K, T, frames=10, **options)
    heard, sent = graph.tap(source, K), graph.tap((source, 1), K)
    graph.finish()
    np.testing.assert_array_equal(heard.items[T - 20 :], sent.items)
    assert 0.2 < np.mean(sent.items == 0) < 0.8


def test_one_user_sends_its_own_column(graph):
    everyone = graph.tap(blindmimo.transmitter(K, T, frames=3, sps=4), K)
    alone = graph.tap(blindmimo.transmitter(K, T, frames=3, sps=4, user=2), 1)
    graph.finish()
    np.testing.assert_allclose(alone.items[:, 0], everyone.items[:, 2], atol=1e-6)


def test_tags_pass_through_the_channel(graph):
    channel = blindmimo.mmwave_channel(ARRAY, K, T, start=10)
    graph.play(np.ones((99, K)), channel, tags=[(4, "mark", 4), (70, "mark", 70)])
    tap = graph.tap(channel, M)
    graph.finish()
    assert tap.tags("mark") == [(60, 70)]


@pytest.mark.parametrize("chunk", [7, 10**7])
def test_the_meter_counts_known_errors(graph, capfd, chunk):
    layout, rng = FrameLayout(K, T), np.random.default_rng(0)
    sent = np.stack([layout.random(rng).T for _ in range(4)])
    sent[3, :, 2] = 0  # silent, so not measured
    received = sent.copy()
    received[0, :2, 0] *= -1  # the header is no data
    received[1, 9, 0] *= -1  # two bits
    received[2, 9, 0] *= 1j  # one bit
    received[0, :, 1] = 0  # lost
    received[:, :, 2] *= 1.1
    meter = blindmimo.link_meter(K, T)
    graph.play(received.reshape(-1, K), meter)
    graph.play(np.concatenate([*sent, sent[0, :30]]), meter, port=1)
    graph.finish(chunk)
    results = meter.results()
    assert results["frames"] == [4, 4, 3]
    assert results["lost_frames"] == [0, 1, 0]
    assert results["symbol_errors"] == [2, 48, 0]
    assert results["evm"] == pytest.approx([6 / 192, 1 / 4, 0.01], rel=1e-4)
    assert results["ser"] == pytest.approx([2 / 192, 1 / 4, 0])
    assert results["ber"][::2] == pytest.approx([3 / 384, 0])
    assert capfd.readouterr().out.splitlines()[-1].split()[:5] == ["2", "3", "0", "-20.0", "0"]


def test_a_receiver_that_never_locks_does_not_hang_the_meter(graph, monkeypatch):
    monkeypatch.setattr("gnuradio.blindmimo.blocks.link_meter.STALL_SECONDS", 0.2)
    source = blindmimo.mmwave_source(ARRAY, K, T, frames=5000, snr_db=-60)
    meter = blindmimo.link_meter(K, T, report=False)
    graph.connect(source, blindmimo.receiver(ARRAY, K, T, sync=True), meter)
    graph.connect((source, 1), (meter, 1))
    with pytest.raises(blindmimo.InputError, match="no lock"):
        graph.finish()


@pytest.mark.parametrize("block", [blindmimo.receiver, blindmimo.l3_detector])
def test_a_link_without_a_header_has_no_symbol_errors(graph, block):
    link = {"users": 3, "frame_len": 200, "header": False}
    source = blindmimo.mmwave_source((4, 4), **link, frames=20, fading_frames=0, snr_db=25)
    meter = blindmimo.link_meter(**link, report=False)
    graph.connect(source, block((4, 4), **link), meter)
    graph.connect((source, 1), (meter, 1))
    graph.finish()
    assert meter.results()["symbols"] == [20 * 200] * 3
    assert meter.results()["symbol_errors"] == [0] * 3
