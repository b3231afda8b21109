"""The paper's experiments: each writes its table and its plot, and the figures are sound."""

import numpy as np
import pytest
from gnuradio.blindmimo.study import runner, theory
from gnuradio.blindmimo.study.experiments import EXPERIMENTS, Options, experiment
from gnuradio.blindmimo.study.methods import METHODS
from matplotlib.colors import to_rgba


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_each_experiment_writes_a_table_and_a_labelled_plot(
    name, study, read_table, tmp_path, monkeypatch
):
    figures = []
    save = runner.Figure.savefig

    def keep(figure, path, **options):
        figures.append(figure)
        figure.set_layout_engine("none")  # most of the time that drawing takes
        save(figure, path, **options | {"dpi": 20})

    monkeypatch.setattr(runner.Figure, "savefig", keep)
    assert study(f"{name} --quick --trials 1 --methods refined pilot-lmmse", tmp_path) == 0
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    rows = read_table(tmp_path, name)
    assert len(rows) > 1 and {(row["version"], row["trials"]) for row in rows} == {("1", "1")}

    colours = {method.label: to_rgba(method.colour) for method in METHODS.values()}
    for axes in figures[0].axes:
        if axes.get_label() != "<colorbar>":
            assert axes.get_xlabel() and (axes.get_ylabel() or name == "complexity")
        for line in axes.lines:
            if line.get_label() in colours:
                assert to_rgba(line.get_color()) == colours[line.get_label()]


@pytest.mark.parametrize(
    "name", ["snr", "short-frames", "complexity", "rate", "antennas", "path-loss"]
)
def test_l3_and_refined_stand_side_by_side(name):
    points = experiment(name, Options()).points
    refined, paper = ({p.scenario for p in points if p.method == m} for m in ("refined", "l3"))
    assert refined == paper == {point.scenario for point in points}


def test_methods_that_are_not_variants_differ_in_colour():
    plain = [method.colour for method in METHODS.values() if method.line == "-"]
    assert len(set(plain)) == len(plain)
    assert len({(method.colour, method.line) for method in METHODS.values()}) == len(METHODS)


def test_the_deviation_of_the_data_has_the_mean_square_of_theory():
    rows = theory.Concentration(users=8, frame_len=70).task(0, list(range(300)))()
    assert np.mean([row["deviation"] ** 2 for row in rows]) == pytest.approx(7 / 70, rel=0.03)


def test_the_concentration_bound_starts_where_the_papers_remark_says():
    start = (np.sqrt(8) + np.sqrt(np.log(2))) ** 2 * 0.464**2 / (0.1 * np.log(2) ** 2)
    assert theory.concentration_bound(8, 1) == theory.concentration_bound(8, int(start)) == 1
    assert 0.9 < theory.concentration_bound(8, int(start) + 1) < 1


def test_the_normalised_objective_climbs_to_one():
    point = theory.Convergence(antennas=1024, users=4, sparsity=0.3)
    curve = np.mean([point.measure(0, trial)["objective"] for trial in range(3)], axis=0)
    assert curve[0] < 0.1 and np.diff(curve).min() > -1e-5
    assert curve[-1] == pytest.approx(1, abs=0.08)
