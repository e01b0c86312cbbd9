"""Plants bugs in a copy of the source, one at a time, and prints what the audit finds with each.

Run it in the copy's folder, with a JSON list of [file, old text, new text, scenario] on standard input.
"""

import json
import sys
from importlib.util import cache_from_source
from pathlib import Path

PACKAGES = ("common", "flight", "ground", "sim")


def breached_checks(scenario):
    """Import the copy afresh, fly the scenario, and audit the flight."""
    for name in list(sys.modules):
        if name.partition(".")[0] in PACKAGES:
            del sys.modules[name]
    from sim.analysis.audit.auditor import Auditor
    from sim.engine.accounting.outcome import conclude
    from sim.engine.harness import Harness
    from sim.model.mission.opening import open_mission
    from sim.runtime.launch.cores import core_factories
    from sim.runtime.launch.local import LocalFleet

    mission = open_mission(scenario, {})
    auditor = Auditor(mission)
    harness = Harness(mission, LocalFleet(core_factories(False)), [auditor], lambda *_: None)
    harness.run()
    audit = auditor.conclude(conclude(harness.world, {}, "inproc", 1))
    return sorted({breach.check for breach in audit.breaches})


def rewrite(path, text):
    path.write_text(text, "utf-8")
    # Python would reuse what it compiled from a file of the same size in the same second.
    Path(cache_from_source(str(path.resolve()))).unlink(missing_ok=True)


def main():
    sys.path[0], sys.dont_write_bytecode = str(Path.cwd()), False
    found = []
    for file, old, new, scenario in json.load(sys.stdin):
        honest = Path(file).read_text("utf-8")
        rewrite(Path(file), honest.replace(old, new))
        found.append(breached_checks(scenario))
        rewrite(Path(file), honest)
    json.dump(found, sys.stdout)


if __name__ == "__main__":
    main()
