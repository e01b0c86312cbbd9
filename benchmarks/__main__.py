"""Print every benchmark's rows as a Markdown table. Name some, as in `python -m benchmarks routing`."""

import sys
from importlib import import_module
from pathlib import Path

names = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))
if unknown := set(sys.argv[1:]) - set(names):
    sys.exit(f"no benchmark named {', '.join(sorted(unknown))}; there are {', '.join(names)}")

print("| Job | Target | Measured | Met |\n|---|---|---|---|", flush=True)
for name in sys.argv[1:] or names:
    for row in import_module(f"benchmarks.bench_{name}").rows():
        verdict = {True: "yes", False: "**no**", None: "not run"}[row.met]
        print(f"| {row.job} | {row.target} | {row.measured} | {verdict} |", flush=True)
