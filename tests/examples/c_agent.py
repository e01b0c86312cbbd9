"""Building an agent in C for this machine, and flying it."""

import shutil
import subprocess

import pytest

from sim.model.mission.opening import open_mission
from tests.sim.runtime.outside.bench import Programs, run_with

needs_compiler = pytest.mark.skipif(not (shutil.which("make") and shutil.which("cc")), reason="no C compiler")


def build(sources, folder):
    # Undefined behaviour, such as an index out of bounds, then ends the agent. That needs no library.
    flags = "CFLAGS=-fsanitize=undefined -fsanitize-undefined-trap-on-error"
    subprocess.run(["make", "-sC", sources, "host", f"BUILD={folder}", flags], check=True)
    return folder / "agent"


def fly_fleet(agent, folder, scenario):
    """Run a scenario with every satellite in C. `folder` takes their serial devices."""
    nodes = tuple(open_mission(scenario, {}).network.satellites)
    with Programs() as programs:
        return run_with(
            lambda _: [programs.start(agent, node, folder / node) for node in nodes],
            nodes,
            scenario,
            listen=tuple(f"pty://{folder / node}" for node in nodes),
        )
