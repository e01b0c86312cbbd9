"""A running `sat2c flatsat` as its user sees it, and the trial in which its programs are killed."""

import json
import lzma
import os
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from random import Random

import psutil
import tomli_w

from common.node.storage import DiskStorage
from tests.support import ROOT

NODES = ("S0", "S1", "S2", "GS", "planner")


def blinking(up_s, down_s, passes=200, rate_bps=8e6, **keys):
    """S0 > S1 > S2 > GS, where the downlink sets and rises. It is up for good after its last pass."""
    period_s = up_s + down_s
    down = {"a": "S2", "b": "GS", "distance_km": 900, "rate_bps": rate_bps}
    links = [{"a": a, "b": b, "distance_km": 2183} for a, b in (("S0", "S1"), ("S1", "S2"))]
    links += [down | {"start_s": n * period_s, "end_s": n * period_s + up_s} for n in range(passes)]
    links.append(down | {"start_s": passes * period_s})
    return {"network": {"stations": ["GS"], "links": links}, **keys}


def wait_for(condition, timeout_s=60.0, explain=str):
    give_up_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < give_up_s, explain()
        time.sleep(0.02)
    return value


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class FlatSat:
    """`sent` counts the contents that were put into inboxes, and `arrived` those taken out of the archive."""

    def __init__(self, folder, scenario):
        self.home, self.dir, self.log = folder, folder / "flat", folder / "log"
        self.sent, self.arrived, self.started = Counter(), Counter(), []
        (folder / "scenario.toml").write_text(tomli_w.dumps(scenario))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.started:
            process.kill()
            process.wait()

    def start(self, *flags):
        self.process = self.run("sim", "flatsat", "scenario.toml", "--dir", "flat", *flags)

    def run(self, module, *arguments):
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        with self.log.open("ab") as log:
            command = [sys.executable, "-m", module, *map(str, arguments)]
            self.started.append(
                subprocess.Popen(command, cwd=self.home, env=environment, stdout=log, stderr=log)
            )
        return self.started[-1]

    def printed(self):
        return self.log.read_text()

    def wait_for(self, condition, timeout_s=60.0):
        return wait_for(condition, timeout_s, self.printed)

    def wait_to_print(self, text):
        self.wait_for(lambda: text in self.printed())

    def config(self, node):
        return json.loads((self.dir / node / "config.json").read_text())

    def processes(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def kill(self, node):
        """Kill a node's program, and return whether it was running."""
        for process in psutil.Process(self.process.pid).children():
            with suppress(psutil.Error):
                if f"--config={Path('flat', node, 'config.json')}" in process.cmdline():
                    process.send_signal(signal.SIGKILL)
                    return True
        return False

    def put(self, satellite, name, content):
        inbox = self.dir / satellite / "inbox"
        inbox.mkdir(parents=True, exist_ok=True)
        (self.home / "draft").write_bytes(content)
        (self.home / "draft").rename(inbox / name)
        self.sent[content] += 1

    def collect(self):
        """Take the products away, so that one that is delivered again shows. Return whether all have come."""
        for path in (self.dir / "archive").glob("*"):
            self.arrived[lzma.decompress(path.read_bytes())] += 1
            path.unlink()
        return not self.sent - self.arrived

    def is_idle(self):
        """Return whether no satellite holds data, so that no copy can still come down."""
        with suppress(FileNotFoundError):
            for node in self.config("planner")["nodes"]:
                stored = DiskStorage(self.dir / node / "state").load(node)
                if node != "planner" and any(key.startswith("task/") for key in stored):
                    return False
            return True
        return False


def kill_trial(folder, seed, files, kills_each, mean_gap_s, scenario, flags=(), timeout_s=300.0):
    """Feed in files while each program is killed. Return the flat-sat, once all has come and it has ended."""
    draw = Random(seed)
    steps = [*range(files), *NODES * kills_each]
    draw.shuffle(steps)
    with FlatSat(folder, scenario) as flatsat:
        flatsat.start(*flags)
        flatsat.wait_to_print("planner  running")
        for step in steps:
            if step in NODES:
                flatsat.wait_for(lambda node=step: flatsat.kill(node))
            else:
                noise = draw.randbytes(draw.choice([100, 20_000, 200_000]))
                flatsat.put(draw.choice(NODES[:3]), f"{step}.bin", noise + bytes(draw.randrange(100_000)))
            time.sleep(draw.expovariate(1 / mean_gap_s))
            flatsat.collect()
        flatsat.wait_for(lambda: flatsat.collect() and flatsat.is_idle(), timeout_s)
        flatsat.process.terminate()
        flatsat.process.wait()
        flatsat.collect()
    return flatsat
