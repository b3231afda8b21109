"""The figures of the paper's experiments that are more than methods against one axis."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from .methods import METHODS
from .plots import LABELS, add_legend, curve, distinct, method_curves, panels, where
from .points import Row
from .theory import NEGLIGIBLE, Convergence, Sparsity

SYMBOLS = {"antennas": "M", "users": "K", "sparsity": "θ", "noise_variance": "σ²"}
PICTURED_USER = 4  # the paper shows its fifth
RECEIVERS = {
    "blind": ("blind", "tab:red"),
    "pilots-1": ("one pilot symbol", "tab:olive"),
    "pilots-2": ("two pilot symbols", "tab:green"),
    "known": ("known channel, linear", "black"),
}

UPLINK_RECEIVERS = {
    "semi-blind": ("ours, one slot alone", "tab:blue"),
    "tracked": ("ours, the fourth slot", "tab:orange"),
    "dmrs": ("DMRS alone", "tab:green"),
    "known": RECEIVERS["known"],
}


def _shades(count: int) -> np.ndarray:
    """Colours for curves that are not methods."""
    return colormaps["viridis"](np.linspace(0, 0.8, count))


def sparsity(rows: list[Row], point: Sparsity, seed: int) -> Figure:
    sizes = point.magnitudes(seed, trial=0)
    decibels = 20 * np.log10(np.maximum(sizes, NEGLIGIBLE))
    row = where(rows, **point.columns())[0]
    title = (
        f"A clustered channel in beamspace, {row['array']} array. Over {row['trials']} trials, "
        f"θ = {row['theta']:.3f} above −40 dB and {row['theta_power']:.3f} above −20 dB"
    )
    figure, ((every, one, ranked),) = panels(title, 1, 3, legend=False)
    shading = {"vmin": decibels.min(), "vmax": 0, "interpolation": "nearest"}
    every.imshow(decibels, aspect="auto", **shading)
    every.set(xlabel="User", ylabel="Beam", title="All users")
    image = one.imshow(decibels[:, PICTURED_USER].reshape(point.array), aspect="auto", **shading)
    one.set(xlabel="Beam column", ylabel="Beam row", title=f"User {PICTURED_USER}")
    one.locator_params(integer=True)
    figure.colorbar(image, ax=one, label="dB below the largest entry")
    powers = -np.sort(-(sizes**2), axis=0)
    shares = powers.cumsum(axis=0) / powers.sum(axis=0)
    ranked.semilogx(np.arange(1, len(shares) + 1), shares, color=_shades(1)[0], linewidth=1)
    ranked.set(xlabel="Strongest beams", ylabel="Share of the user's power", title="Each user")
    ranked.grid(True, alpha=0.3)
    return figure


def concentration(rows: list[Row]) -> Figure:
    figure, ((axes,),) = panels(f"QPSK data and Proposition 1; {rows[0]['trials']} trials", 1, 1)
    label = "P(‖XXᴴ − I‖ / √K > √0.1) (▽ none seen)"
    axes.set(yscale="log", xlabel=LABELS["frame_len"], ylabel=label)
    counts = distinct(rows, "users")
    for users, colour in zip(counts, _shades(len(counts)), strict=True):
        own = where(rows, users=users)
        curve(axes, own, "frame_len", "probability", color=colour, marker=".", label=f"K = {users}")
        bound = [[row[name] for row in own] for name in ("frame_len", "bound")]
        axes.plot(*bound, "--", color=colour, label=f"K = {users}, bound")
    axes.set_ylim(0.1 / rows[0]["trials"], 1.5)
    return add_legend(figure)


def convergence(rows: list[Row], varied: Mapping[str, Sequence[float]]) -> Figure:
    base = asdict(Convergence())
    settings = ", ".join(f"{SYMBOLS[name]} = {value:g}" for name, value in base.items())
    title = f"Algorithm 1 about {settings}; mean of {rows[0]['trials']} trials"
    figure, axes = panels(title, 2, 2, legend=False)
    for panel, (name, values) in zip(axes.flat, varied.items(), strict=True):
        for value, colour in zip(values, _shades(len(values)), strict=True):
            own = where(rows, **base | {name: value})
            label = f"{SYMBOLS[name]} = {value:g}"
            curve(panel, own, "iteration", "objective", color=colour, label=label)
        panel.set(xlabel="Iteration", ylabel="Normalised objective", ylim=(0, None))
        panel.legend(loc="lower right")
    return figure


def complexity(rows: list[Row], title: str, paper_iterations: Mapping[str, int]) -> Figure:
    figure, (axes,) = panels(f"{title}; {rows[0]['trials']} trials", 1, 4, legend=False)
    methods = [METHODS[row["method"]] for row in rows]
    places = np.arange(len(rows))
    measures = {
        "iterations": ("Iterations (the paper's in brackets)", 1.0),
        "flops": ("Millions of operations a frame", 1e-6),
        "seconds": ("Median time a frame (ms)", 1e3),
        "overhead_symbols": ("Overhead (symbols)", 1.0),
    }
    for panel, (name, (label, scale)) in zip(axes, measures.items(), strict=True):
        values = [row[name] * scale for row in rows]
        bars = panel.barh(places, values, color=[method.colour for method in methods])
        texts = [f"{value:.0f}" if value >= 100 else f"{value:.3g}" for value in values]
        for place, row in enumerate(rows):
            if name == "iterations" and row["method"] in paper_iterations:
                texts[place] += f" ({paper_iterations[row['method']]})"
        panel.bar_label(bars, texts, padding=2, fontsize="small")
        if name in ("flops", "seconds"):
            panel.set(xscale="log", xlim=(min(values) / 2, max(values) * 5))
        else:
            panel.margins(x=0.4 if name == "iterations" else 0.15)
        panel.set(xlabel=label, ylim=(len(rows) - 0.5, -0.5), yticks=[])
    axes[0].set_yticks(places, [method.label for method in methods])
    figure.set_figwidth(12)
    return figure


def by_array(rows: list[Row], title: str, axes_held: Mapping[str, Row]) -> Figure:
    """EVM with a column of panels for each array, and a row for each axis with what it holds."""
    arrays = distinct(rows, "array")
    figure, axes = panels(f"{title}; {rows[0]['trials']} trials", len(axes_held), len(arrays))
    for line, (x, held) in zip(axes, axes_held.items(), strict=True):
        names = {"users": "K = {}", "frame_len": "T = {}", "snr_db": "{:g} dB"}
        settings = ", ".join(names[name].format(value) for name, value in held.items())
        for panel, array in zip(line, arrays, strict=True):
            if panel is not line[0]:
                panel.sharey(line[0])
            method_curves(panel, where(rows, array=array, **held), x, "evm", f"{array}, {settings}")
    return add_legend(figure)


def goodput(rows: list[Row]) -> Figure:
    """A panel for each scene."""
    names = ("array", "users", "modulation", "rate", "doppler")
    scenes = list(dict.fromkeys(tuple(row[name] for name in names) for row in rows))
    figure, (axes,) = panels(f"OFDM with LDPC; {rows[0]['trials']} trials", 1, len(scenes))
    for panel, scene in zip(axes, scenes, strict=True):
        own = where(rows, **dict(zip(names, scene, strict=True)))
        for name, (label, colour) in RECEIVERS.items():
            style = {"color": colour, "label": label, "marker": "o", "markersize": 3}
            curve(panel, where(own, method=name), "snr_db", "goodput", **style)
        panel.set(
            xlabel=LABELS["snr_db"], ylabel="Payload bits an element and user", ylim=(0, None)
        )
        title = "{}, {} users, {} at rate {},\nDoppler {:.2%} of the symbol rate"
        panel.set_title(title.format(*scene), fontsize="medium")
    return add_legend(figure)


def block_errors(rows: list[Row]) -> Figure:
    scenes = distinct(rows, "scene")
    columns = min(len(scenes), 3)
    figure, every = panels("5G uplinks of 24 resource blocks", -(-len(scenes) // columns), columns)
    for axes, scene in zip(every.ravel(), scenes, strict=False):
        for (name, (label, colour)), marker in zip(UPLINK_RECEIVERS.items(), "osD^", strict=True):
            style = {"color": colour, "label": label, "marker": marker, "markersize": 3}
            curve(axes, where(rows, scene=scene, method=name), "snr_db", "bler", **style)
        axes.set(title=scene, xlabel="One user's SNR (dB)", ylabel="Block error rate", ylim=(0, 1))
    return add_legend(figure)
