"""An SINR is at most 3 dB above the true one, or there is a finding: over misuse of every kind.

`python tests/diagnosis/test_promise.py 10` runs every kind in every way, on so many seeds.
"""

import sys

import numpy as np
import pytest
from gnuradio.blindmimo.dsp.linalg import complex_normal
from gnuradio.blindmimo.frames.constellations import MODULATIONS
from scipy.ndimage import gaussian_filter1d

PULSES = "pulses", "own clocks"
CARRIER = "aligned", "sync", *PULSES
KINDS = {}


def kind(*ways):
    def add(change):
        KINDS[change.__name__] = change, ways or (*CARRIER, "ofdm")

    return add


@kind(*PULSES)
def sps(c):
    pairs = (4, 3), (4, 2), (4, 8), (4, 5), (2, 4), (8, 4), (4, 4.1), (4, 4.01), (3, 4), (8, 2)
    c.sender["sps"], c.told["sps"] = c.pick(*pairs)


@kind("aligned", "sync")
def no_sps(c):
    c.sender["sps"] = c.pick(2, 2.5, 4, 8)


@kind(*PULSES)
def rolloff(c):
    c.sender["rolloff"], c.told["rolloff"] = c.pick((0.1, 0.9), (1, 0.1), (0.05, 0.35), (0.35, 1))


@kind()
def too_high(c):
    low, high = sorted(c.rng.choice(len(MODULATIONS), 2, replace=False))
    c.sender["modulation"], c.told["modulation"] = MODULATIONS[low], MODULATIONS[high]


@kind()
def too_low(c):
    low, high = sorted(c.rng.choice(len(MODULATIONS), 2, replace=False))
    c.sender["modulation"], c.told["modulation"] = MODULATIONS[high], MODULATIONS[low]


@kind()
def too_few_users(c):
    c.sender["users"] += c.pick(1, 1, 2, 4)


@kind()
def too_many_users(c):
    c.told["users"] = min(c.told["users"] + c.pick(1, 2, 4), c.antennas)


@kind(*CARRIER)
def frame_len(c):
    c.told["frame_len"] = c.pick(24, 100, 239, 360, 960)


@kind(*PULSES)
def far_carrier(c):
    turn = c.pick(0.03, 0.06, 0.125, 0.25, 0.4) / c.sender["sps"]
    c.wave = lambda x: x * np.exp(2j * np.pi * turn * np.arange(len(x)))[:, None]


@kind("ofdm")
def fft(c):
    sizes = c.pick((256, 12, 96), (64, 12, 48), (127, 12, 96), (120, 20, 96), (130, 10, 96))
    c.told["fft"], c.told["prefix"], c.told["subcarriers"] = sizes


@kind("ofdm")
def prefix(c):
    c.told["prefix"] = c.pick(8, 10, 11, 13, 16, 32)


@kind("ofdm")
def longer_prefix(c):
    extra, every = c.pick((1, 7), (2, 7), (2, 14), (4, 14))
    first = c.rng.integers(every)

    def wave(x):
        symbols = enumerate(x.reshape(-1, 140, x.shape[1]))
        return np.vstack(
            [np.r_[s[128 - extra * (n % every == first) : 128], s] for n, s in symbols]
        )

    c.wave = wave


@kind("ofdm")
def subcarriers(c):
    c.told["subcarriers"] = c.pick(48, 72, 94, 98, 104, 120)


@kind("ofdm")
def holes(c):
    c.sender["skip"] = -21, -7, 7, 21


@kind("ofdm")
def slot_len(c):
    c.told["symbols"] = c.pick(7, 12, 15, 28)


@kind("ofdm")
def carrier_for_ofdm(c):
    c.sender |= {"waveform": "carrier", "sps": c.pick(1, 2, 4)}


@kind(*CARRIER)
def ofdm_for_carrier(c):
    c.sender |= {"waveform": "ofdm", "sps": 1, "asynchronous": False, "max_cfo": 0}
    c.sender |= {"fft": 128, "prefix": 12, "subcarriers": c.pick(32, 96)}


def _foreign(c, make):
    """`make` takes times in symbols."""
    c.has_symbols = False
    c.wave = lambda x: np.column_stack(
        [make(np.arange(len(x)) / c.sender.get("sps", 1)) for _ in x.T]
    )


def _voice(c, times, width):
    x = gaussian_filter1d(c.rng.normal(size=len(times)), width / times[1])
    return x / x.std()


@kind()
def fsk(c):
    index, slow, count = c.pick(0.32, 0.5, 0.7, 1), c.pick(1, 1, 2, 5), c.pick(2, 2, 4)

    def make(times):
        levels = 2 * c.rng.integers(count, size=len(times)) - count + 1
        steps = levels[(times / slow).astype(int)] * times[1] / slow
        return np.exp(1j * np.pi * index * steps.cumsum())

    _foreign(c, make)


@kind()
def fm(c):
    width, deviation = c.pick(1, 4, 20), c.pick(0.1, 0.5, 1.5)
    _foreign(c, lambda t: np.exp(1j * deviation * t[1] * _voice(c, t, width).cumsum()))


@kind()
def am(c):
    width, carrier = c.pick(0.5, 2, 10), c.pick(0, 1, 3)
    level = 1 / np.hypot(1, carrier)
    _foreign(
        c, lambda t: level * (carrier + _voice(c, t, width)) * np.exp(0.1j * c.rng.random() * t)
    )


@kind()
def tones(c):
    _foreign(c, lambda t: np.exp(2j * np.pi * c.pick(0.003, 0.125, 0.25, c.rng.random() - 0.5) * t))


@kind()
def noise(c):
    _foreign(c, lambda t: complex_normal(c.rng, t.shape))


@kind(*CARRIER)
def other_points(c):
    def grid(side, shape):
        points = (2 * c.rng.integers(side, size=(*shape, 2)) - side + 1) @ [1, 1j]
        return points / points.std()

    c.data = c.pick(
        lambda x: np.exp(2j * np.pi * c.rng.integers(16, size=x.shape) / 16),
        lambda x: np.exp(0.25j * np.pi * (2 * c.rng.integers(4, size=x.shape) + 1).cumsum(axis=0)),
        lambda x: grid(4, x.shape).real * (1 + 1j),
        lambda x: grid(6, x.shape),
        lambda x: grid(16, x.shape),
    )


@kind()
def idle_pattern(c):
    period = c.pick(2, 4, 8, 31, 127)
    c.data = lambda x: np.resize(x[20 : 20 + period], x.shape)


@kind()
def same_data(c):
    c.sender["users"] = c.told["users"] = max(c.sender["users"], 2)
    share = c.pick(0.25, 0.5, 0.9, 1)

    def data(x):
        same = c.rng.random(len(x)) < share
        x[same, 1] = x[same, 0]
        return x

    c.data = data


def misused(case, name, way, header, seed):
    c = case(way, 100 * seed + list(KINDS).index(name), header=header)
    KINDS[name][0](c)
    return c.receive()


def some_ways(name):
    """Up to three of a kind's, which differ from kind to kind."""
    ways, number = KINDS[name][1], list(KINDS).index(name)
    return [ways[(number + n) % len(ways)] for n in range(min(len(ways), 3))]


@pytest.mark.parametrize("name", KINDS)
def test_an_sinr_is_true_or_there_is_a_finding(case, name):
    for number, way in enumerate(some_ways(name)):
        got = misused(case, name, way, header=number == 2, seed=0)
        assert got.findings or got.excess_db() <= 3, (way, got.sinrs_db())


def sweep(case, seeds):
    """Prints each recording that breaks the promise, and how many there are."""
    runs = [
        (name, way, header, seed)
        for name, (_, ways) in KINDS.items()
        for way in ways
        for header in (False, True)
        for seed in range(seeds)
    ]
    broken = 0
    for run in runs:
        got = misused(case, *run)
        if not got.findings and got.excess_db() > 3:
            broken += 1
            print(*run, "claimed and true dB:", got.sinrs_db().round(1).tolist(), flush=True)
    print(f"{broken} of {len(runs)} recordings claim over 3 dB too much, with no finding.")


if __name__ == "__main__":
    from conftest import Case

    sweep(Case, int(sys.argv[1]))
