import numpy as np
import pmt
import pytest
from gnuradio import blindmimo
from gnuradio.blindmimo.blocks.timing import seconds_per_frame
from gnuradio.blindmimo.channels.impairments import Impairments
from gnuradio.blindmimo.frames.constellations import constellation
from gnuradio.blindmimo.sync.results import Event

ARRAY, M, K, T, FRAMES = (4, 4), 16, 3, 60, 12
decide = constellation("qpsk").decide


@pytest.fixture(scope="module")
def snapshots(simulate):
    return simulate(ARRAY, K, T, FRAMES)[0]


def detect(snapshots, **options):
    frames = snapshots.reshape(-1, T, M).swapaxes(1, 2)
    return blindmimo.Detector(ARRAY, K, T, **options).detect(frames)


def stream(batch):
    return batch.swapaxes(1, 2).reshape(-1, K)


def receive(graph, snapshots, *, tags=(), chunk=10**7, frame_len=T, **options):
    block = blindmimo.receiver(array=ARRAY, users=K, frame_len=frame_len, **options)
    graph.play(snapshots, block, tags=tags, streams=options.get("streams", False))
    tap = graph.tap(block, K)
    graph.finish(chunk)
    return tap, block


@pytest.mark.parametrize("chunk", [1, 61, 10**7])
@pytest.mark.parametrize("options", [{}, {"streams": True}, {"threads": 2}])
def test_output_is_the_detectors_whatever_the_chunks(graph, snapshots, chunk, options):
    with_tail = np.concatenate([snapshots, snapshots[:17]])
    tap, block = receive(graph, with_tail, chunk=chunk, **options)
    np.testing.assert_array_equal(tap.items, stream(detect(snapshots).symbols))
    counters = block.counters()
    assert (counters["frames"], counters["leftover_samples"]) == (FRAMES, 17)


@pytest.mark.parametrize("options", [{"offset": 25}, {"align_tag": "go", "offset": 5}])
def test_frames_start_at_an_offset_or_a_tag(graph, snapshots, options):
    late = np.concatenate([snapshots[-25:], snapshots])
    tap, _ = receive(graph, late, tags=[(20, "go", True)], **options)
    np.testing.assert_array_equal(tap.items, stream(detect(snapshots).symbols))


def test_frames_longer_than_a_default_buffer(graph, simulate):
    snapshots, sent = simulate(ARRAY, K, 20_000, 3)
    tap, _ = receive(graph, snapshots[:45_000], frame_len=20_000)
    np.testing.assert_array_equal(decide(tap.items), decide(sent[:40_000]))


def test_detector_block_gives_bits_llrs_and_one_tag_a_frame(graph, snapshots):
    buffer = blindmimo.frame_buffer(ARRAY, T)
    block = blindmimo.l3_detector(ARRAY, K, T, method="l3", bits=True, llrs=True)
    graph.play(snapshots, buffer)
    graph.connect(buffer, block)
    kinds = np.complex64, np.uint8, np.float32
    taps = [graph.tap((block, port), K, kind) for port, kind in enumerate(kinds)]
    graph.finish()
    expected = detect(snapshots, method="l3")
    for tap, batch in zip(taps, (expected.symbols, expected.bits, expected.llrs), strict=True):
        np.testing.assert_array_equal(tap.items, stream(batch))
        offsets, facts = zip(*tap.tags("frame"), strict=True)
        assert offsets == tuple(batch.shape[2] * frame for frame in range(FRAMES))
        assert [(each["frame"], each["snapshot"]) for each in facts] == [
            (frame, frame * T) for frame in range(FRAMES)
        ]
        for name in ("active", "sinr_db", "cfo", "noise_power", "iterations", "converged"):
            np.testing.assert_array_equal([each[name] for each in facts], getattr(expected, name))


def test_extra_outputs_are_optional_and_llrs_need_no_bits(new_graph, snapshots):
    tap, _ = receive(new_graph(), snapshots, bits=True, llrs=True)
    assert len(tap.items) == FRAMES * T
    graph, block = new_graph(), blindmimo.receiver(ARRAY, K, T, llrs=True)
    graph.play(snapshots, block)
    graph.tap(block, K)
    llrs = graph.tap((block, 1), K, np.float32)
    graph.finish()
    np.testing.assert_array_equal(llrs.items, stream(detect(snapshots).llrs))


@pytest.mark.parametrize("streams", [False, True])
def test_tags_keep_their_place_once(graph, snapshots, streams):
    places = [0, T - 1, T, 5 * T + T // 2 + 1, FRAMES * T - 1]
    tags = [(place, "mark", place) for place in places]
    tap, _ = receive(graph, snapshots, tags=tags, streams=streams)
    assert tap.tags("mark") == [(place, place) for place in places]


def test_a_bad_frame_gives_zeros_and_spares_its_neighbours(graph, snapshots):
    spoilt = snapshots.copy()
    spoilt[T + 3, 2] = np.nan
    expected = stream(detect(snapshots).symbols)
    expected[T : 2 * T] = 0
    np.testing.assert_array_equal(receive(graph, spoilt)[0].items, expected)


@pytest.mark.parametrize("options", [{}, {"streams": True}, {"align_tag": "go"}])
def test_an_overflow_costs_its_frame_and_a_retune_nothing(graph, snapshots, options):
    retune, overflow, lost, rate = 100, 4 * T + 10, 30, 1e3
    tags = [(0, "go", True), (0, "rx_rate", rate), (0, "rx_time", (9, 0.0))]
    tags += [(retune, "rx_time", (9, retune / rate)), (retune, "rx_freq", 2.4e9)]
    tags += [(overflow, "rx_time", (9, (overflow + lost) / rate))]
    block = blindmimo.receiver(ARRAY, K, T, **options)
    gapped = np.delete(snapshots, slice(overflow, overflow + lost), axis=0)
    graph.play(gapped, block, tags=tags, streams="streams" in options)
    tap, events = graph.tap(block, K), graph.listen(block, "events")
    graph.finish()
    expected = np.delete(detect(snapshots).symbols, 4, axis=0)
    np.testing.assert_array_equal(tap.items, stream(expected))
    assert [pmt.to_python(event)["kind"] for event in events()].count("gap") == 1
    assert block.counters()["gaps"] == 1


def test_an_overflow_at_one_antenna_costs_only_its_frame(graph, snapshots):
    overflow, lost = 4 * T + 10, 30
    block = blindmimo.receiver(ARRAY, K, T, streams=True, sample_rate=1e3)
    for antenna, samples in enumerate(np.split(snapshots, M, axis=1)):
        tags = [(0, "rx_time", (9, 0.0))]
        if antenna == 5:
            samples = np.delete(samples, slice(overflow, overflow + lost), axis=0)
            tags += [(overflow, "rx_time", (9, (overflow + lost) / 1e3))]
        graph.play(samples, block, tags=tags, port=antenna)
    tap = graph.tap(block, K)
    graph.finish()
    expected = np.delete(detect(snapshots).symbols, 4, axis=0)
    np.testing.assert_array_equal(tap.items, stream(expected))
    assert (block.counters()["gaps"], block.counters()["lost_samples"]) == (1, lost)


def test_the_last_reports_hold_the_counters_and_the_channel(graph, snapshots):
    block = blindmimo.receiver(ARRAY, K, T)
    graph.play(snapshots, block)
    counters, channels = graph.listen(block, "counters"), graph.listen(block, "channel")
    graph.finish()  # with no stream connected
    sent, held = pmt.to_python(counters()[-1]), block.counters()
    assert sent["frames"] == FRAMES
    assert sent | {"load": 0} == held | {"load": 0}
    last = channels()[-1]
    assert pmt.to_python(pmt.car(last)) == {"frame": FRAMES - 1, "rows": 4, "cols": 4, "users": K}
    channel = pmt.to_python(pmt.cdr(last)).reshape(M, K)
    np.testing.assert_array_equal(channel, detect(snapshots).channel[-1])


def test_the_method_can_be_switched(graph, snapshots):
    block = blindmimo.receiver(ARRAY, K, T)
    block.set_method("l3")
    graph.play(snapshots, block)
    tap = graph.tap(block, K)
    graph.finish()
    np.testing.assert_array_equal(tap.items, stream(detect(snapshots, method="l3").symbols))


@pytest.mark.parametrize("chunk", [37, 10**7])
def test_synchronising_gives_every_whole_frame_and_reports_lock(graph, simulate, chunk):
    offsets = (0.01, -0.005, 0.0)
    faults = Impairments(timing=0.2, cfo=offsets, dc=0.3, start=333)
    snapshots, sent = simulate(ARRAY, K, 240, 20, sps=4, impairments=faults)
    block = blindmimo.receiver(ARRAY, K, 240, sps=4, max_cfo=0.02, sample_rate=4e6)
    peak = (16 + 3 * 240 + 100) * 4 - 333  # of symbol 100 in the third whole frame
    graph.play(snapshots, block, tags=[(peak, "mark", 1)])
    tap, events = graph.tap(block, K), graph.listen(block, "events")
    graph.finish(chunk)
    np.testing.assert_array_equal(decide(tap.items), decide(sent[240:]))
    assert [pmt.to_python(event)["kind"] for event in events()] == ["lock"]
    assert tap.tags("mark") == [(2 * 240 + 100, 1)]
    hertz = [facts["cfo_hz"] for _, facts in tap.tags("frame")]
    np.testing.assert_allclose(np.median(hertz, axis=0), np.multiply(offsets, 1e6), atol=100)


def test_a_synchronised_overflow_costs_only_its_frame(graph, simulate):
    snapshots, sent = simulate(ARRAY, K, 240, 30, sps=2)
    overflow, lost = (16 + 15 * 240 + 90) * 2, 101
    tags = [(0, "rx_time", (7, 0.0)), (0, "rx_rate", 1e6), (999, "rx_time", (7, 999e-6))]
    tags += [(overflow, "rx_time", (7, (overflow + lost) * 1e-6))]
    gapped = np.delete(snapshots, slice(overflow, overflow + lost), axis=0)
    tap, block = receive(graph, gapped, tags=tags, frame_len=240, sps=2, streams=True)
    kept = np.delete(sent, slice(15 * 240, 16 * 240), axis=0)
    np.testing.assert_array_equal(decide(tap.items), decide(kept))
    assert (block.counters()["gaps"], block.counters()["lost_samples"]) == (1, lost)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"users": 17}, "17 users .* 16 antennas"),
        ({"modulation": "fm"}, "'fm'"),
        ({"sync": True, "align_tag": "go"}, "one or the other"),
    ],
)
def test_bad_settings_are_refused(options, words):
    with pytest.raises(blindmimo.InputError, match=words):
        blindmimo.receiver(**{"array": ARRAY, "users": K, "frame_len": T} | options)


def test_the_detector_block_takes_only_the_detectors_settings():
    with pytest.raises(blindmimo.InputError, match="no setting sync.*use receiver"):
        blindmimo.l3_detector(ARRAY, K, T, sync=True)


def test_the_benchmark_times_a_flowgraph(snapshots):
    frames = snapshots.reshape(-1, T, M).swapaxes(1, 2)
    assert 0 < seconds_per_frame(frames, ARRAY, K, seconds=0.05) < np.inf


def test_tags_that_put_the_frames_in_doubt_get_one_warning(script, execute):
    program = """
        import pmt
        def tag(at, key, value):
            value = pmt.to_pmt((9, value) if key == "rx_time" else value)
            return gr.python_to_tag((at, pmt.intern(key), value, pmt.PMT_F))
        def play(rate, *streams, key="rx_time"):
            graph = gr.top_block()
            block = blindmimo.receiver(2, 1, 20, streams=True, sample_rate=rate)
            for port, values in enumerate(streams):
                tags = [tag(at, key, value) for at, value in values.items()]
                graph.connect(blocks.vector_source_c([0] * 100, False, 1, tags), (block, port))
            graph.run()
            print("END", flush=True)
        steady = {0: 0.0, 30: 0.3, 60: 0.6}
        play(100, steady, {0: 0.001})
        play(0, steady, steady)
        play(100, steady, {at: t + 0.02 for at, t in steady.items()})
        play(0, {0: 0.0}, {0: 0.02})
        play(0, {}, {30: -1}, key="gap")
        play(0, {0: 100}, {0: 200}, key="rx_rate")
    """
    logs = execute(script(program)).stdout.split("END")
    assert "warning" not in logs[0]
    causes = [
        "Set sample_rate",
        "stream 1 is 2 samples ahead of stream 0",
        "rx_time tags differ",
        "unknown number of samples",
        "rx_rate tags differ",
    ]
    assert [log.count(cause) for log, cause in zip(logs[1:-1], causes, strict=True)] == [1] * 5


def test_the_antennas_delays_survive_in_the_counters_message(graph, simulate):
    receiver = blindmimo.receiver(ARRAY, K, T)
    core, delays = receiver._reception.core, [0, -3, 64, 1] * 4
    counters = core.counters
    core.counters = lambda: counters() | {"antenna_delays": delays}
    graph.play(simulate(ARRAY, K, T, 1)[0], receiver)
    reports = graph.listen(receiver, "counters")
    graph.finish()
    assert pmt.to_python(reports()[-1])["antenna_delays"] == delays


def test_only_a_diagnosis_has_a_cause(graph, simulate):
    receiver = blindmimo.receiver(ARRAY, K, T)
    found = [Event("diagnosis", 0, "It clips.", "clipping"), Event("loss", 0, "It is gone.")]
    receiver._reception.core.flush = lambda: found
    graph.play(simulate(ARRAY, K, T, 1)[0], receiver)
    events = graph.listen(receiver, "events")
    graph.finish()
    causes = {each["kind"]: each.get("cause", "none") for each in map(pmt.to_python, events())}
    assert causes == {"diagnosis": "clipping", "loss": "none"}
