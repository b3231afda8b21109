"""A sweep's plot stays readable whatever values the user gives."""

from itertools import pairwise

import pytest
from gnuradio.blindmimo.study.experiments import Options
from gnuradio.blindmimo.study.sweep import METRICS, sweep


def panels(mean, **grid):
    """The first row of a sweep's panels, where each figure is `mean`, and at most 0.5."""
    experiment = sweep(grid, Options(methods=["known"]))
    ends = {"": mean, "_low": mean / 2, "_high": 0.5}
    values = {name + end: value for name in METRICS for end, value in ends.items()}
    rows = [each.columns() | values | {"trials": 3} for each in experiment.points]
    return dict(zip(METRICS, experiment.plot(rows).axes, strict=False))


@pytest.mark.parametrize("lengths", [range(20, 210, 10), range(1000, 1030), [10, 9000, 10000]])
def test_the_labels_of_many_or_close_values_do_not_overlap(lengths):
    labels = panels(0.1, frame_len=lengths)["evm"].get_xticklabels()
    boxes = [label.get_window_extent() for label in labels]
    assert len(boxes) > 1 and not any(left.overlaps(right) for left, right in pairwise(boxes))


def test_a_sweep_without_errors_shows_their_upper_limits():
    (triangles,) = (x for x in panels(0.0, snr_db=[20, 30])["ber"].lines if x.get_marker() == "v")
    assert list(triangles.get_ydata()) == [0.5, 0.5]


def test_a_single_setting_shows_its_interval():
    (bar,) = panels(0.2)["evm"].collections[-1].get_segments()
    assert bar.tolist() == [[20, 0.1], [20, 0.5]]


def test_the_snr_is_the_axis_among_equals():
    assert panels(0.1, users=[4, 8], snr_db=[0, 10])["evm"].get_xlabel() == "SNR (dB)"
