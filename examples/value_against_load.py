"""Plot the scenes on time against the load, for three policies and the bound, on the `overload` scenario.

Usage: python examples/value_against_load.py FIGURE.svg
"""

import sys
from collections.abc import Sequence

from curves import BLUE, BOUND_STYLE, GREEN, ORANGE, plot

import sim

LOADS = (0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0)
STYLES = {
    "bound": BOUND_STYLE,
    "sat2c": {"color": BLUE, "marker": "o"},
    "always-cloud": {"color": ORANGE, "marker": "s"},
    "always-edge": {"color": GREEN, "marker": "^"},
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
    x_label = "Load: scenes taken, over the raw scenes that the passes can carry"
    with plot(path, x_label, "Value: scenes on time") as axes:
        for name, values in curves.items():
            axes.plot(loads, values, label="The bound" if name == "bound" else name, **STYLES[name])


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    draw(LOADS, measure(LOADS), sys.argv[1])
