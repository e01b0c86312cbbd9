"""Plot the scenes on time against the load, for three policies and the bound, on the `overload` scenario.

Usage: python examples/value_against_load.py FIGURE.svg
"""

import sys
from collections.abc import Sequence

import matplotlib
from matplotlib.figure import Figure

import sim

LOADS = (0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0)
# Each curve's colour is from Okabe and Ito's palette, which colour-blind readers can tell apart.
STYLES = {
    "bound": {"color": "0.3", "linestyle": "--"},
    "sat2c": {"color": "#0072B2", "marker": "o"},
    "always-cloud": {"color": "#E69F00", "marker": "s"},
    "always-edge": {"color": "#009E73", "marker": "^"},
}


def measure(loads: Sequence[float]) -> dict[str, list[float]]:
    """Return each curve's value at each load. A load of 1 is as many raw scenes as the passes can carry."""
    capacity = sim.bound("overload", policy="always-cloud").value
    curves: dict[str, list[float]] = {name: [] for name in STYLES}
    for load in loads:
        overrides = {"traffic.count": round(load * capacity)}
        for name, values in curves.items():
            if name == "bound":
                values.append(sim.bound("overload", overrides=overrides).value)
            else:
                values.append(
                    sim.run("overload", mode="inproc", policy=name, overrides=overrides).summary.value
                )
        figures = ", ".join(f"{name} {values[-1]:.0f}" for name, values in curves.items())
        print(f"load {load:g}, {overrides['traffic.count']} scenes: {figures}")
    return curves


def draw(loads: Sequence[float], curves: dict[str, list[float]], path: str) -> None:
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    for name, values in curves.items():
        axes.plot(loads, values, label="The bound" if name == "bound" else name, **STYLES[name])
    axes.set_xlabel("Load: scenes taken, over the raw scenes that the passes can carry")
    axes.set_ylabel("Value: scenes on time")
    axes.set(xlim=(0, None), ylim=(0, None))
    axes.grid(color="0.9")
    axes.legend(frameon=False)
    with matplotlib.rc_context({"svg.hashsalt": "sat2c"}):  # the same figures give the same bytes
        figure.savefig(path, metadata={"Date": None})


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    draw(LOADS, measure(LOADS), sys.argv[1])
