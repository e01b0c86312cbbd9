"""Plot the scenes on time against the number of helpers, with the bound, on the `wildfire` scenario.

Usage: python examples/scenes_against_helpers.py FIGURE.svg
"""

import sys

from curves import BLUE, BOUND_STYLE, GREEN, ORANGE, plot

import sim

SATELLITES = 21
HELPERS = (2, 4, 8, 14, 20)


def with_helpers(count: int) -> dict[str, object]:
    """Return overrides that leave a processor only to S0 and to so many of its nearest neighbours."""
    ahead, behind = (count + 1) // 2, count // 2
    return {f"satellites.S{number}.cpu.present": False for number in range(ahead + 1, SATELLITES - behind)}


def measure(name: str, overrides: dict[str, object]) -> tuple[float, float]:
    """Return the scenes that a run has on time, and the bound on them."""
    on_time = sim.run("wildfire", mode="inproc", overrides=overrides).summary.delivered
    bound = sim.bound("wildfire", overrides=overrides).value
    print(f"{name}: {on_time} on time, bound {bound:.1f}")
    return on_time, bound


def main(path: str) -> None:
    direct, _ = measure("direct download", {"policy": "always-cloud"})
    alone, alone_bound = measure("source alone", {"planner.processing": "source"})
    on_time, bounds = zip(
        *(measure(f"{count} helpers", with_helpers(count)) for count in HELPERS), strict=True
    )
    with plot(path, "Helpers", "Scenes on time") as axes:
        axes.plot((0, *HELPERS), (alone_bound, *bounds), label="The bound", **BOUND_STYLE)
        axes.plot(HELPERS, on_time, label="With helpers", color=BLUE, marker="o")
        axes.axhline(alone, label="The source alone", color=GREEN, linestyle="-.")
        axes.axhline(direct, label="Direct download", color=ORANGE)
        axes.set_xticks(range(0, SATELLITES, 2))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
