import csv

import pytest
from gnuradio.blindmimo import cli


@pytest.fixture(scope="session")
def study():
    """Runs `blindmimo study WORDS MORE… --out FOLDER`, by default in this process alone."""

    def run(words, folder, *more):
        argv = ["study", *words.split(), *map(str, more), "--out", str(folder)]
        placed = "--jobs" in argv or "--scheduler" in argv
        return cli.main(argv if placed else [*argv, "--jobs", "1"])

    return run


@pytest.fixture(scope="session")
def read_table():
    """The rows of a result, without the times, which are all that may differ between runs."""

    def read(folder, name="sweep"):
        with open(folder / f"{name}.csv", newline="") as file:
            return [
                {column: text for column, text in row.items() if column != "seconds"}
                for row in csv.DictReader(file)
            ]

    return read


@pytest.fixture
def no_plots(monkeypatch):
    """Skips the drawing, which takes longer than a small run."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
