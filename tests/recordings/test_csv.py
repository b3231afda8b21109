from pathlib import Path

import numpy as np
import pytest


def write(lines, ending="\n", encoding="utf-8", name="a.csv"):
    Path(name).write_bytes(ending.join(lines).encode(encoding))
    return name


def table(snapshots, separator=","):
    return [separator.join(map(repr, row)) for row in snapshots.view(np.float32).tolist()]


@pytest.mark.parametrize("seed", range(150))
def test_any_usual_form(seed, snapshots, check):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    expected = np.ascontiguousarray(snapshots[: pick(20, 90), : pick(1, 2, 4)]) * pick(1, 128)
    separator, quote = pick(",", ", ", ";", "\t", " ", "   ", "|"), pick("", "", '"')
    mark = pick(".", ",") if quote or "," not in separator else "."
    form = pick("{:.9g}", "{:+.8e}")
    rows = [[form.format(x).replace(".", mark) for x in row] for row in expected.view("f4")]
    titles = [f"{part}{m}" for m in range(expected.shape[1]) for part in "IQ"]
    if counted := pick(False, False, True):
        rows, titles = [[str(n), *row] for n, row in enumerate(rows)], ["index", *titles]
    rows = [titles] * pick(0, 1) + rows
    tail = pick("", separator)
    lines = [separator.join(quote + cell + quote for cell in row) + tail for row in rows]
    for _ in range(pick(0, 5)):
        lines.insert(rng.integers(len(lines) + 1), pick("", " ", separator * 3, "# a note"))
    lines = pick([], ["Capture 7 on the roof, in Zürich", ""]) + lines + pick([], [""])
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "cp1252")
    name = write(lines, pick("\n", "\r\n", "\r"), encoding, pick("a.csv", "a.txt", "a"))
    assert len(check(name, expected).warnings) == counted


def test_complex_numbers_from_numpy_and_matlab(snapshots, check):
    np.savetxt("numpy.csv", snapshots, delimiter=",", header="four antennas")
    check("numpy.csv", snapshots)
    lines = [",".join(f"{z.real!r} + {z.imag!r}i" for z in row) for row in snapshots.tolist()]
    check(write(lines), snapshots)


def test_the_heading_tells_i_from_q(snapshots, check):
    parts = snapshots[:, :2].copy().view(np.float32)[:, [3, 1, 0, 2]]
    np.savetxt("a.csv", parts, delimiter=",", header="ch2_imag,ch1_imag,ch1_real,ch2_real")
    check("a.csv", snapshots[:, :2])


def test_columns_and_headings_that_are_no_samples(snapshots, check):
    rows = table(snapshots)
    check(write(["0,1,2,3,4,5,6,7", *rows]), snapshots)
    check(write([",0,1,2,3,4,5,6,7", *(f"{n},{row}" for n, row in enumerate(rows))]), snapshots)
    check(write(["rate,2e6", "433920000", *rows]), snapshots)
    check(write([f"12:00:00.{n:03},{row}" for n, row in enumerate(rows)]), snapshots)
    (said,) = check(write([f"{n / 3e6},{row}" for n, row in enumerate(rows)]), snapshots).warnings
    assert "Column 1 " in said


def test_a_datatype_gives_integers_their_scale(snapshots, check):
    assert check(write(table(2**15 * snapshots)), snapshots, datatype="ci16_le").warnings == []
    check(write(table(128 * snapshots + 128 + 128j)), snapshots, datatype="cu8")


def test_a_first_line_that_may_be_samples_is_mentioned(snapshots, check):
    (said,) = check(write(["n/a,7", *table(snapshots[:, :1].copy())]), snapshots[:, :1]).warnings
    assert "Line 1 " in said


def test_a_last_line_that_is_cut_is_left_out(snapshots, check):
    (said,) = check(write([*table(snapshots), "0.5,0.25,-"]), snapshots).warnings
    assert "line 601" in said


@pytest.mark.parametrize("place", [0, 1, 300])
@pytest.mark.parametrize("line", ["1,2,3,,5,6,7,8", "1,2,3,x,5,6,7,8", "#NUM!,2,3,4,5,6,7,8"])
def test_a_bad_line_is_named(place, line, snapshots, refusal):
    rows = table(snapshots)
    assert f"Line {place + 1} " in refusal(write([*rows[:place], line, *rows[place:]]))


def test_what_is_refused(snapshots, refusal):
    rows = table(snapshots)
    assert "Line 10 has 16 values" in refusal(write([*rows[:9], f"{rows[9]},{rows[9]}", *rows]))
    assert "3 columns" in refusal(write([row.rsplit(",", 5)[0] for row in rows]))
    timed = [f"{n / 8},{row.rsplit(',', 5)[0]}" for n, row in enumerate(rows)]
    assert "3 columns" in refusal(write(timed))
    assert "magnitudes" in refusal(write(["Magnitude,Phase", *table(snapshots[:, :1].copy())]))
    assert "not an antenna" in refusal(write(table(snapshots.T.copy())))
    assert "'1.204' in line 2" in refusal(write(["987;-12", "1.204;333", "5;6"]))
    assert "holds 4 channels" in refusal(write(rows), antennas=8)
