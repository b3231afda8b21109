"""Channels of a wide band: tuned, scanned, changed on the way, and refused."""

import tracemalloc

import numpy as np
import pytest
from gnuradio.blindmimo import Separator
from gnuradio.blindmimo.band.channeliser import Channeliser, FilterBank, Tuner
from gnuradio.blindmimo.band.selection import MAX_CHANNELS, Selection
from gnuradio.blindmimo.benchmark.bands import Station, band_of, moved, sinr_db
from gnuradio.blindmimo.errors import InputError

RATE, NARROW, CENTRE = 400e3, 16e3, 145e6
BAND = {"sample_rate": RATE, "centre": CENTRE, "bandwidth": 12e3, "out_rate": NARROW}
STATIONS = [
    *(
        Station(-150e3, 30),
        Station(-150e3, 20, "fsk"),
        Station(-135e3, 12),
        Station(-70e3, 25, "qpsk"),
    ),
    *(Station(-3e3, 20), Station(41e3, 35), Station(56e3, 15, "am"), Station(180e3, 20)),
]


@pytest.fixture(scope="module")
def band():
    return band_of(np.random.default_rng(0), STATIONS, 4, RATE, NARROW, 1.0)


def best_of(result, sent, cycles=0.0):
    return max(sinr_db(moved(each, cycles)[100:-100], sent[100:-100]) for each in result.samples.T)


@pytest.mark.parametrize(
    ("rate", "bandwidth", "out_rate"),
    [(2.4e6, 200e3, 240e3), (2.4e6, 200e3, 250e3), (2.048e6, 12.5e3, 24e3), (1e6, 1e6, 1e6)],
)
def test_a_tone_keeps_its_level_phase_and_time_and_its_neighbours_are_stopped(
    rate, bandwidth, out_rate
):
    offset = 0.2123456 * (rate - bandwidth)
    bank = FilterBank.of(Selection.of(rate, 0, offset, False, bandwidth, out_rate), 1)
    tuner = Tuner(bank, 1, offset / rate)
    for apart, gain in [(0.37, 1), *[(-0.44, 1), (0.56, 0), (-1.3, 0)] * (bandwidth < rate)]:
        tone = moved(np.ones((200_000, 1)), (offset + apart * bandwidth) / rate).astype("c8")
        got = np.concatenate([*map(tuner, Channeliser(bank, 1, 2).push(tone, last=True))])[:, 0]
        assert len(got) == np.ceil(len(tone) * out_rate / rate)
        expected = gain * moved(np.ones(len(got)), apart * bandwidth / out_rate)
        np.testing.assert_allclose(got[100:-100], expected[100:-100], atol=1e-3)


def test_two_senders_on_a_tuned_channel_come_out_whatever_else_the_band_holds(band, separate):
    snapshots, sent = band
    result = separate(snapshots, tune=CENTRE - 150e3, **BAND)
    assert result.samples.shape == (len(sent), 2) and result.causes == []
    assert best_of(result, sent[:, 0]) > 28 and best_of(result, sent[:, 1]) > 20


@pytest.mark.parametrize("out_rate", [13_001, 44_100, 100e3, 1e6])
def test_any_output_rate_keeps_the_time(band, separate, out_rate):
    result = separate(band[0], tune=CENTRE + 41e3, **BAND | {"out_rate": out_rate})
    assert len(result.samples) == out_rate
    times = np.arange(out_rate) * NARROW / out_rate
    phase = np.interp(times, np.arange(NARROW), np.unwrap(np.angle(band[1][:, 5])))
    inner = slice(int(out_rate / 100), -int(out_rate / 100))
    assert sinr_db(result.samples[inner, 0], np.exp(1j * phase)[inner]) > 33
    assert [each.snapshot for each in result.bursts(0)[0]] == [0, out_rate]


def test_a_scan_finds_more_stations_than_antennas_on_no_raster(band, by_channel):
    snapshots, sent = band
    found = by_channel(snapshots, scan=True, **BAND)
    assert sum(each.samples.shape[1] for each in found.values()) == len(STATIONS)
    for station, wave in zip(STATIONS, sent.T, strict=True):
        frequency = min(found, key=lambda each: abs(each - CENTRE - station.frequency))
        error = frequency - CENTRE - station.frequency
        assert (
            abs(error) < 1000 and best_of(found[frequency], wave, error / NARROW) > station.snr_db
        )


def test_channels_come_and_go_and_lose_no_beginning(by_channel):
    stations = [Station(30e3, on=((0.1, 0.2), (0.8, 0.9))), Station(-90e3, 8, on=((0.5, 0.52),))]
    snapshots, sent = band_of(np.random.default_rng(1), stations, 3, RATE / 2, NARROW, 4.0)
    settings = BAND | {"sample_rate": RATE / 2, "centre": 0}
    found = by_channel(snapshots, np.arange(0, len(snapshots), 9000), scan=True, **settings)
    assert len(found) == 2
    for station, wave, (frequency, result) in zip(stations, sent.T, found.items(), strict=True):
        spans = [(start.snapshot, stop.snapshot) for start, stop in result.bursts(0)]
        np.testing.assert_allclose(spans, np.array(station.on) * len(sent), atol=128)
        on = np.flatnonzero(wave)
        got = moved(result.samples[:, 0], (frequency - station.frequency) / NARROW)
        assert all(sinr_db(got[x], wave[x]) > station.snr_db for x in np.split(on, len(spans)))
    whole = by_channel(snapshots, scan=True, **settings)
    for frequency, result in found.items():
        np.testing.assert_array_equal(whole[frequency].samples, result.samples)
        assert whole[frequency].events == result.events


def test_a_scan_of_noise_behind_a_radios_filter_finds_nothing(by_channel):
    noise = band_of(np.random.default_rng(2), [], 4, RATE, NARROW, 1.0)[0]
    shape = 1 / (1 + (np.fft.fftfreq(len(noise)) / 0.42) ** 16)
    found = by_channel(np.fft.ifft(np.fft.fft(noise.T) * shape).T + 0.5, scan=True, **BAND)
    assert list(found) == [None] and found[None].causes == ["too-few"]


def test_too_many_channels_on_the_air_are_named(by_channel):
    stations = [Station(2500.0 * n, 30) for n in range(-34, 34)]
    snapshots = band_of(np.random.default_rng(3), stations, 2, 200e3, 1600, 1.0)[0]
    found = by_channel(snapshots, sample_rate=200e3, scan=True, bandwidth=1000, mode="cancel")
    assert len(found) == MAX_CHANNELS + 1 and found[None].causes == ["too-many"]


def test_a_crowded_band_gets_the_flags_that_help_and_claims_no_more_than_it_has(band, separate):
    stations = [Station(45e3 * n, 30 + 2 * n) for n in range(-4, 4)]
    snapshots, sent = band_of(np.random.default_rng(4), stations, 4, RATE, NARROW, 0.25)
    result = separate(snapshots, sample_rate=RATE, centre=CENTRE)
    (message,) = [each.message for each in result.events if each.cause == "crowded"]
    assert (
        "8 stations" in message and "--scan --bandwidth" in message and "--tune 145.13" in message
    )
    spectra = abs(np.fft.fft(result.samples, axis=0)) ** 2
    cells = np.rint(np.fft.fftfreq(len(spectra), 1 / RATE) / 45e3)
    for source, powers in enumerate(spectra.T):
        share = max(powers[cells == n].sum() for n in range(-4, 4)) / powers.sum()
        claims = [stop.sinr_db for _, stop in result.bursts(source)]
        assert max(claims, default=0) < max(10 * np.log10(share / (1 - share)), 0) + 3


@pytest.mark.parametrize("mode", ["sources", "bursts", "combine", "cancel"])
@pytest.mark.parametrize("channel", [{"tune": [CENTRE + 41e3]}, {"scan": True}])
def test_no_sample_is_later_than_the_delay_that_was_set(band, mode, channel):
    separator = Separator(4, mode=mode, max_delay=0.5, **BAND, **channel)
    assert 0.2 < separator.delay / RATE <= 0.5
    given, most = 0, 0
    for done, chunk in enumerate(np.split(band[0], 200), 1):
        for frequency, piece in separator.push(chunk).items():
            given = (
                piece.first + len(piece) if abs((frequency or 0) - CENTRE - 41e3) < 1e3 else given
            )
        most = max(most, done * len(chunk) - given * RATE / NARROW)
    assert given and most <= separator.delay


def test_a_gap_keeps_the_clock_and_a_retune_keeps_the_radio_frequency(band):
    snapshots, sent = band
    separator, cut = Separator(4, tune=CENTRE + 41e3, **BAND), 200_013
    pieces = [separator.push(snapshots[:cut]), separator.gap(CENTRE + 20e3)]
    pieces += [separator.push(moved(snapshots, -20e3 / RATE)[cut:]), separator.gap(CENTRE + 1e6)]
    pieces += [separator.push(snapshots[:50_000]), separator.flush()]
    got = np.concatenate([each.samples[:, 0] for each in pieces if len(each)])
    assert len(got) == len(sent) + 2000 and not got[len(sent) :].any()
    assert min(sinr_db(got[x], sent[x, 5]) for x in (slice(100, 7900), slice(8100, 15_900))) > 33
    assert [x.cause for each in pieces for x in each.events if x.cause] == ["out-of-band"]


def test_the_frequency_and_the_mode_change_on_the_way(band):
    snapshots, sent = band
    separator = Separator(4, 2, tune=CENTRE - 150e3, max_delay=0.3, **BAND)
    before = [separator.push(snapshots[:200_000])]
    with pytest.raises(InputError, match="does not lie in the band"):
        separator.retune(tune=CENTRE + 1e6)
    before.append(separator.retune(tune=CENTRE + 41e3, mode="combine"))
    after = [separator.push(snapshots[200_000:]), separator.reset()]
    first = sum(map(len, before))
    assert after[0].first == first > 7900 and before[1].samples.shape[1] == 2
    got = np.concatenate([each.samples for each in after])
    assert got.shape == (len(sent) - first, 1)
    assert sinr_db(got[100:-100, 0], sent[first + 100 : -100, 5]) > 33
    assert not separator.channels.any() and separator.push(snapshots).first == len(sent)


def test_memory_does_not_grow_while_channels_come_and_go():
    stations = [Station(30e3, on=((0, 0.2),)), Station(-60e3, on=((0.5, 0.7),))]
    snapshots = band_of(np.random.default_rng(5), stations, 3, RATE / 2, NARROW, 1.5)[0]
    separator, held = Separator(3, sample_rate=RATE / 2, scan=True, bandwidth=12e3), []
    tracemalloc.start()
    try:
        for _ in range(8):
            for chunk in np.split(snapshots, 10):
                separator.push(chunk)
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert max(held[4:]) < max(held[:4]) + snapshots.nbytes / 8


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tune": 146e6}, "Tune from 144.806 MHz to 145.194 MHz."),
        ({"tune": 41e3}, "not an offset"),
        ({"tune": 145e6, "centre": 0}, "centre frequency, which is taken as 0"),
        ({"tune": 145.199e6}, "narrower bandwidth"),
        ({"bandwidth": 20e3}, "Raise the rate to 24k"),
        ({"bandwidth": 1e6, "out_rate": None}, "only 400 kHz wide"),
        ({"bandwidth": 1, "out_rate": None}, "too narrow"),
        ({"bandwidth": -1}, "bandwidth"),
        ({"out_rate": 16e9}, "check that both are in hertz"),
        ({"tune": 145e6, "bandwidth": None, "out_rate": None}, "needs its bandwidth"),
        ({"tune": list(CENTRE + np.arange(65))}, "the limit is 64"),
        ({"tune": [CENTRE, CENTRE]}, "tuned twice"),
        ({"tune": "145M"}, "must be a number"),
        ({"tune": np.nan}, "tune"),
        ({"tune": CENTRE, "scan": True}, "not both"),
        ({"sample_rate": None}, "needs the sample rate"),
        ({"max_delay": 0.01}, r"Allow 0\.\d+ s"),
        ({"mode": "best"}, "combine"),
        ({"mode": "bursts", "sources": 2}, "one output"),
        ({"mode": "cancel", "sources": 4}, "3 signals at most"),
    ],
)
def test_bad_settings_are_refused_with_the_remedy(options, words):
    with pytest.raises(InputError, match=words):
        Separator(4, **BAND | options)
