"""Draws the paper's Figures 2 to 5, and any other sweep. Error bars are 95% intervals."""

import io
import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import AbstractContextManager

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from msgspec.structs import replace

from common.logs import printable
from common.physics.allocation import evaluate
from common.physics.link import flight_time_s
from common.physics.placement import in_cloud
from ground.routing.problem import Physics
from sim.analysis.study.design import OPTIMUM
from sim.analysis.study.result import Interval, StudyRow, show_value
from sim.model.scenario.workload import Traffic

# Okabe and Ito's palette, which colour-blind readers can tell apart. Markers do the same in print.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000", "#777777")
_MARKERS = "os^vDPX*h"
_ENERGY = "Mean energy per bit (nJ/bit)"
_AXES = {
    "cpu.frequency_hz": (r"Processor clock $f_\mathrm{CPU}$ (MHz)", 1e-6),
    "cpu.static_power_w": ("Static power of the processor (mW)", 1e3),
    "traffic.reduction": (r"Reduction $\rho$", 1.0),
    "traffic.deadline_s": (r"Deadline $\tau$ (s)", 1.0),
    "ground.min_elevation_deg": ("Elevation mask (°)", 1.0),
}
# Neighbours in one plane of the paper's constellation, and the paper's low fixed power.
_CROSSLINK_M, _LOW_FIXED_POWER_W = 2_183e3, 0.01
_MOSTLY_ON_TIME = 0.95
_MAX_LINES = 16


def style() -> AbstractContextManager[None]:
    return matplotlib.rc_context(
        {
            "font.size": 9,
            "font.family": "STIXGeneral",
            "mathtext.fontset": "stix",
            "axes.linewidth": 0.6,
            "axes.axisbelow": True,
            "grid.color": "0.9",
            "grid.linewidth": 0.5,
            "lines.linewidth": 1.2,
            "lines.markersize": 4.5,
            "legend.frameon": False,
            "figure.constrained_layout.use": True,
            "svg.hashsalt": "sat2c",  # the same study gives the same bytes
        }
    )


def images(figure: Figure, stem: str) -> dict[str, bytes]:
    """The figure's PNG and SVG files, by name."""
    png, svg = io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png", dpi=300)
    figure.savefig(svg, format="svg", metadata={"Date": None})
    return {f"{stem}.png": png.getvalue(), f"{stem}.svg": svg.getvalue()}


def one_link(physics: Physics, traffic: Traffic) -> Figure:
    """Draw energy against transmit time on one crosslink, for two fixed powers, at the Shannon rate."""
    figure = Figure((5.0, 3.2))
    axes, bits, flight_s = figure.subplots(), traffic.size_bits, flight_time_s(_CROSSLINK_M)
    shannon = replace(physics.radio, modes=())
    channel = shannon.channel(False, physics.gain_per_w(False, _CROSSLINK_M), _CROSSLINK_M, math.inf)
    least_s = shannon.airtime_s(channel, channel.cap_w, bits)
    most_s = traffic.deadline_s - flight_s - in_cloud(physics.cpu, bits).processing_s
    lowest_w = math.expm1(bits * math.log(2) / channel.bandwidth_hz / max(2 * most_s, 100 * least_s))
    powers_w = np.geomspace(lowest_w / channel.gain_per_w, channel.cap_w, 300).tolist()
    for fixed_w, colour in zip((shannon.fixed_power_w, _LOW_FIXED_POWER_W), _COLOURS, strict=False):
        radio = replace(shannon, fixed_power_w=fixed_w)
        sendings = [evaluate(radio, [channel], bits, [p]) for p in (radio.best_power_w(channel), *powers_w)]
        best, *curve = [(sending.time_s - flight_s, 1e9 * sending.energy_j / bits) for sending in sendings]
        axes.loglog(*np.array(curve).T, color=colour, label=rf"$P_\mathrm{{fix}}$ = {fixed_w:g} W")
        axes.plot(*best, "*", color=colour, markersize=11, markeredgecolor="black", markeredgewidth=0.4)
    for name, time_s in (("min", least_s), ("max", most_s)):
        if time_s > 0:
            axes.axvline(time_s, color="0.3", linestyle="--", linewidth=0.8)
            axes.text(
                time_s, 1.02, rf"$T_\mathrm{{{name}}}$", transform=axes.get_xaxis_transform(), ha="center"
            )
    axes.plot([], [], "*", color="black", markersize=9, label="Minimum")
    axes.set(xlabel="Transmit time (s)", ylabel="Energy per bit (nJ/bit)")
    axes.grid()
    axes.legend(loc="upper left", bbox_to_anchor=(0.07, 0.98))
    return figure


def comparison(rows: Sequence[StudyRow]) -> Figure:
    """Draw each row's energy as a bar, and its latency as a marker."""
    figure = Figure((max(4.0, 1.2 + 0.88 * len(rows)), 3.4))
    axes, places = figure.subplots(), np.arange(len(rows))
    energies, errors = _with_errors(
        [(r.mean_energy_per_bit_j, r.mean_energy_per_bit_j_ci95) for r in rows], 1e9
    )
    bars = axes.bar(places - 0.1, energies, 0.5, yerr=errors, capsize=2, color="#7FB2D8", label="Energy")
    axes.bar_label(bars, [f"{energy:.3g}" for energy in energies], padding=2)
    names = [f"{_literal(r.policy)}\n{r.routing} routes\n{r.delivered_share or 0:.1%} on time" for r in rows]
    axes.set_xticks(places, names, fontsize=8)
    axes.set(ylabel=_ENERGY, xlim=(-0.6, len(rows) - 0.4))
    axes.margins(y=0.1)
    right = axes.twinx()
    latencies, errors = _with_errors([(row.mean_latency_s, row.mean_latency_s_ci95) for row in rows], 1.0)
    right.errorbar(places + 0.28, latencies, errors, fmt="D", color=_COLOURS[3], capsize=2, label="Latency")
    right.set(ylabel="Mean latency (s)", yscale="log" if np.isfinite(latencies).any() else "linear")
    figure.legend(loc="outside upper center", ncols=2)
    return figure


def sweep(rows: Sequence[StudyRow], shows_on_time: bool = True) -> Figure:
    """Draw energy against the first swept key, over bars of the first row's share in the cloud.

    If the figure `shows_on_time`, a panel above that has each row's share on time.
    """
    key, *others = rows[0].sweep
    label, scale = _AXES.get(key, (_literal(key), 1.0))
    shown = list(dict.fromkeys(show_value(row.sweep[key]) for row in rows))
    numeric = all(type(row.sweep[key]) in (int, float) for row in rows)
    places = {text: float(text) * scale if numeric else float(n) for n, text in enumerate(shown)}
    one_routing = len({row.routing for row in rows}) == 1
    series: dict[str, list[tuple[float, StudyRow]]] = defaultdict(list)
    for row in rows:
        parts = [row.policy] * (key != "policy") + [row.routing] * (key != "routing" and not one_routing)
        name = ", ".join(parts + [f"{other} = {show_value(row.sweep[other])}" for other in others])
        series[_literal(name or row.routing)].append((places[show_value(row.sweep[key])], row))

    lines = list(series.items())[:_MAX_LINES]
    # The longer the lines' names are, the fewer of them fit side by side in the legend.
    columns = 3 if one_routing else 2
    if others:
        columns = 1
    for _, line in lines:
        line.sort(key=lambda entry: entry[0])
    panels_inches = 5.0 if shows_on_time else 3.2
    figure = Figure((5.0, panels_inches + 0.2 * math.ceil((len(lines) + 2) / columns)))
    behind: Axes
    if shows_on_time:
        above, behind = figure.subplots(2, sharex=True)
        _draw_on_time(above, [line for _, line in lines])
    else:
        behind = figure.subplots()
    axes = behind.twinx()
    _draw_in_cloud(behind, *lines[0])
    for number, (name, line) in enumerate(lines):
        _draw_energy(axes, number, name, line)
    for side, one in (("left", axes), ("right", behind)):
        one.yaxis.set_label_position(side)  # type: ignore[arg-type]
        one.yaxis.set_ticks_position(side)  # type: ignore[arg-type]
    axes.set(ylabel=_ENERGY, ylim=(0, None))
    behind.set_xlabel(label)
    if not numeric:
        behind.set_xticks(list(places.values()), [_literal(text) for text in shown])
    handles = axes.get_legend_handles_labels()[0] + behind.get_legend_handles_labels()[0]
    handles += _hollow_key(rows)
    title = f"The first {len(lines)} of {len(series):,} lines" if len(lines) < len(series) else None
    figure.legend(handles=handles, loc="outside upper center", ncols=columns, title=title)
    return figure


def deadlines(rows: Sequence[StudyRow]) -> Figure:
    """Draw energy against the deadline, with the optimum of each policy as a broken line."""
    series: dict[tuple[str, str], list[tuple[float, StudyRow]]] = defaultdict(list)
    for row in rows:
        series[row.policy, row.routing].append((row.sweep["traffic.deadline_s"], row))
    figure = Figure((5.0, 3.8))
    axes, dashes = figure.subplots(), iter(("--", ":"))
    for number, ((policy, routing), line) in enumerate(series.items()):
        if routing == OPTIMUM:
            energies = [1e9 * (row.mean_energy_per_bit_j or math.nan) for _, row in line]
            label = f"The optimum for {policy}"
            axes.plot(
                [time_s for time_s, _ in line], energies, next(dashes), color="black", label=label, zorder=5
            )
        else:
            _draw_energy(axes, number, f"{policy}, {routing} routing", line)
    times_s = [time_s for time_s, _ in line]
    axes.set(xscale="log", xlabel=_AXES["traffic.deadline_s"][0], ylabel=_ENERGY, ylim=(0, None))
    axes.set_xticks(times_s, [f"{time_s:,g}" for time_s in times_s])
    axes.minorticks_off()
    axes.grid()
    figure.legend(
        handles=axes.get_legend_handles_labels()[0] + _hollow_key(rows),
        loc="outside upper center",
        ncols=3,
        fontsize=8,
    )
    return figure


def _hollow_key(rows: Sequence[StudyRow]) -> list[Line2D]:
    if all((row.delivered_share or 0) >= _MOSTLY_ON_TIME for row in rows):
        return []
    hollow = f"Under {_MOSTLY_ON_TIME:.0%} on time"
    return [Line2D([], [], color="0.3", marker="o", mfc="white", linestyle="", label=hollow)]


def _draw_on_time(axes: Axes, lines: Sequence[Sequence[tuple[float, StudyRow]]]) -> None:
    for number, line in enumerate(lines):
        shares = [(row.delivered_share, row.delivered_share_ci95) for _, row in line]
        _draw_line(axes, number, "", line, *_with_errors(shares, 100.0))
    axes.set(ylabel="On time (%)", ylim=(-4, 104))  # with room for a marker at either end
    axes.set_yticks(range(10, 100, 20), minor=True)
    axes.grid(axis="y", which="both")


def _draw_in_cloud(axes: Axes, name: str, line: Sequence[tuple[float, StudyRow]]) -> None:
    places = [place for place, _ in line]
    width = 0.6 * min(np.diff(np.unique(places)), default=1.0)
    shares = [math.nan if row.edge_share is None else 100 * (1 - row.edge_share) for _, row in line]
    axes.bar(places, shares, width, color="0.88", label=f"In the cloud, with {name}")
    axes.set(ylabel="Share processed in the cloud (%)", ylim=(0, 100))


def _draw_energy(axes: Axes, number: int, name: str, line: Sequence[tuple[float, StudyRow]]) -> None:
    energies = [(row.mean_energy_per_bit_j, row.mean_energy_per_bit_j_ci95) for _, row in line]
    _draw_line(axes, number, name, line, *_with_errors(energies, 1e9))


def _draw_line(
    axes: Axes,
    number: int,
    name: str,
    line: Sequence[tuple[float, StudyRow]],
    values: np.ndarray,
    errors: np.ndarray,
) -> None:
    """Draw a value for each row of a line, with a hollow marker where many of its tasks were not on time."""
    colour, marker = _COLOURS[number % len(_COLOURS)], _MARKERS[number % len(_MARKERS)]
    places = np.array([place for place, _ in line])
    layer = 3 if number else 4  # the first row is often hidden where it equals another
    axes.errorbar(places, values, errors, color=colour, fmt="none", elinewidth=0.8, zorder=layer)
    axes.plot(places, values, color=colour, marker=marker, label=name, zorder=layer)
    late = [(row.delivered_share or 0) < _MOSTLY_ON_TIME for _, row in line]
    axes.plot(places[late], values[late], marker, color=colour, mfc="white", zorder=layer + 0.5)


def _with_errors(
    means: Sequence[tuple[float | None, Interval]], scale: float
) -> tuple[np.ndarray, np.ndarray]:
    values = np.array([value for value, _ in means], dtype=np.float64)
    ends = np.array([interval or (value, value) for value, interval in means], dtype=np.float64)
    return scale * values, scale * np.abs(ends.T - values)


def _literal(text: str) -> str:
    """Escape a user's text for matplotlib, where a dollar sign would start mathematics."""
    return printable(text).replace("$", r"\$")
