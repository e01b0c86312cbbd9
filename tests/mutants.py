"""`make mutants`: plant a seeded sample of Cosmic Ray's mutants, and list those that no test notices."""

import argparse
import ast
import difflib
import gc
import os
import pickle
import re
import resource
import shutil
import signal
import sys
import time
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from hashlib import sha256
from importlib import import_module
from importlib.util import cache_from_source
from itertools import accumulate, islice
from multiprocessing import get_context
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import NamedTuple

import hypothesis
import pytest
from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.plugins import get_operator, operator_names
from coverage import Coverage

# The files and folders to mutate, and those whose tests may notice.
TARGETS = [
    "flight",
    "ground/planning",
    "ground/programme",
    "ground/scheduling",
    "sim/engine/meter.py",
    "sim/engine/rates.py",
    "sim/engine/accounting/checks.py",
]
TESTS = [
    "tests/flight",
    "tests/ground/planning",
    "tests/ground/programme",
    "tests/ground/routing/test_plugin.py",
    "tests/ground/scheduling",
    "tests/regression",
    "tests/released",
    "tests/scarcity",
    "tests/sim/analysis/test_audit.py",
    "tests/sim/analysis/test_stress.py",
    "tests/sim/engine",
    "tests/sim/interface/test_waits.py",
    "tests/sim/interface/testing/test_bench.py",
    "tests/sim/runtime/flatsat/test_links.py",
    "tests/sim/runtime/test_session.py",
]
# Slow ones among those, which test the campaigns themselves or count on long runs.
LEFT_OUT = "planted_bug or sheds_the_draws or on_the_cores or names_the_shrunk or 99_per_cent or under_load"
# Code that runs in processes of its own, where coverage does not see it, and the tests that start those.
UNSEEN = ("flight/cli.py", "flight/onboard/")
STARTERS = ("tests/flight/test_agent_install.py", "tests/flight/test_realtime.py")

ROOT = Path(__file__).parent.parent
CACHE = ROOT / ".venv" / "mutants"
# Each run of pytest is a fork of a process that has imported these.
LIBRARIES = [
    "networkx",
    "scipy.optimize",
    "scipy.sparse.csgraph",
    "scipy.spatial",
    "structlog",
    "zmq.asyncio",
]
# So many tests get a run of their own, which spares most mutants the collection of the others.
FIRST_TESTS = 8
MEMORY_BYTES = 4 * 2**30
# Slips that nobody makes. They die of a TypeError, or change nothing, and either would blur the share.
UNLIKELY = re.compile(r"_(Pow|Mod|[LR]Shift|Bit\w+|Invert)$|_(Eq|NotEq|[LG]tE?)_Is|_Is(Not)?_(?!Is)")


class Mutant(NamedTuple):
    path: str
    line: int
    operator: str
    occurrence: int


class Measured(NamedTuple):
    """A test on the code as it is, under coverage: its processor time, and the lines that it runs."""

    time_s: float
    lines: dict[str, set[int]]


def draw(tree, seed, count):
    """Places are drawn first, so that one with many variants counts for no more than another."""
    operators = {name: get_operator(name) for name in sorted(operator_names()) if not UNLIKELY.search(name)}
    operators = {name: kind() for name, kind in operators.items() if not kind.arguments()}
    places = defaultdict(list)
    for path in target_files(tree):
        source = (tree / path).read_text()
        nodes, hints = list(ast_nodes(get_ast(source))), list(type_hints(source))
        for name, operator in operators.items():
            starts = (start for node in nodes for start, _ in operator.mutation_positions(node))
            for occurrence, start in enumerate(starts):
                if not any(first <= start < last for first, last in hints):
                    places[path, start].append(Mutant(path, start[0], name, occurrence))
    draws = Random(seed)
    order = draws.sample(sorted(places), len(places))
    drawn = (draws.choice(places[place]) for place in order)
    return sorted(islice((mutant for mutant in drawn if compiles(tree, mutant)), count))


def mutated_source(tree, mutant):
    return mutate_code((tree / mutant.path).read_text(), get_operator(mutant.operator)(), mutant.occurrence)


def compiles(tree, mutant):
    """A `not` before an assignment expression does not, and would pass for a kill."""
    try:
        return bool(compile(mutated_source(tree, mutant), mutant.path, "exec"))
    except SyntaxError:
        return False


def python_files(tree, places, pattern):
    for place in places:
        found = [tree / place] if (tree / place).is_file() else sorted((tree / place).rglob(pattern))
        if not found:
            sys.exit(f"{place} is listed in {__file__}, and holds no code")
        yield from found


def target_files(tree):
    return [str(path.relative_to(tree)) for path in python_files(tree, TARGETS, "*.py")]


def type_hints(source):
    for node in ast.walk(ast.parse(source)):
        if hint := getattr(node, "annotation", None) or getattr(node, "returns", None):
            yield (hint.lineno, hint.col_offset), (hint.end_lineno, hint.end_col_offset)


def statement_lines(source, line):
    """The lines of the statement that has this one, less its body. None outside any function."""
    around = [
        node
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.stmt) and node.lineno <= line <= node.end_lineno
    ]
    if not any(isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef) for node in around[:-1]):
        return None
    body = getattr(node := around[-1], "body", None)
    return {line, *range(node.lineno, body[0].lineno if body else node.end_lineno + 1)}


def pytest_in(tree, arguments, plugin):
    """Its exit status. Whatever it started ends with it."""
    if not (child := os.fork()):
        status = pytest.ExitCode.INTERNAL_ERROR
        try:
            os.setsid()
            os.chdir(tree)
            log = os.open("pytest.log", os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
            os.dup2(log, 1), os.dup2(log, 2)
            # The variable makes the programs that tests start import this copy too.
            sys.path[0] = os.environ["PYTHONPATH"] = str(tree)
            options = ["-q", "--assert=plain", "--tb=no", f"--basetemp={tree}.tmp", "-pno:cacheprovider"]
            plugins = ["--disable-plugin-autoload", "-ppytest_sat2c", "-ppytest_asyncio.plugin"]
            status = pytest.main([*options, *plugins, *arguments], [plugin])
        finally:
            os._exit(status)
    try:
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    finally:
        with suppress(ProcessLookupError):
            os.killpg(child, signal.SIGKILL)


def cpu_s():
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


class Measurer:
    """A plugin that measures each test that passes, and stores that where `caches` says for its file."""

    def __init__(self, tree, caches):
        self._tree, self._caches, self._failed, self._tests = tree, caches, set(), {}
        self._coverage = Coverage(data_file=None, include=[str(tree / path) for path in target_files(tree)])

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item):
        self._coverage.erase()
        began_s = cpu_s()
        with self._coverage.collect():
            result = yield
        time_s = cpu_s() - began_s
        data = self._coverage.get_data()
        lines = {os.path.relpath(path, self._tree): set(data.lines(path)) for path in data.measured_files()}
        if item.nodeid not in self._failed:
            self._tests[item.nodeid] = Measured(time_s, lines)
        return result

    def pytest_runtest_logreport(self, report):
        if not report.passed:
            self._failed.add(report.nodeid)

    def pytest_sessionfinish(self):
        for path, cache in self._caches.items():
            cache.write_bytes(
                pickle.dumps({t: m for t, m in self._tests.items() if t.startswith(f"{path}::")})
            )


class Watchdog:
    """A plugin that notes which test is running, and ends the process if that takes far too long."""

    def __init__(self, tests):
        self._tests = tests

    def pytest_sessionstart(self):
        Path("running").write_text("collection")
        self._note = Path("running").resolve()
        hypothesis.settings.register_profile("unshrunk", hypothesis.settings(), phases=["generate"])
        hypothesis.settings.load_profile("unshrunk")
        self._allow(10.0)

    def pytest_collection_modifyitems(self, items):
        by_id = {item.nodeid: item for item in items}
        items[:] = [by_id[test] for test in self._tests if test in by_id]

    def pytest_runtest_logstart(self, nodeid):
        self._note.write_text(nodeid)
        self._allow(self._tests[nodeid].time_s)

    def _allow(self, time_s):
        """Processor time ends a loop soon, however busy the machine is. The clock ends a wait."""
        signal.setitimer(signal.ITIMER_PROF, 3 + 3 * time_s)
        signal.setitimer(signal.ITIMER_REAL, 30 + 20 * time_s)


def first_failure(tree, tests):
    """Of these tests in their order, or None."""
    files = sorted({test.partition("::")[0] for test in tests})
    if not tests or not (status := pytest_in(tree, ["-x", *files], Watchdog(tests))):
        return None
    return (tree / "running").read_text() + (" (time limit)" if status < 0 else "")


def own_copy(tree):
    copy = tree.with_name(str(os.getpid()))
    return copy if copy.exists() else shutil.copytree(tree, copy)


def measure(tree, caches):
    copy = own_copy(tree)
    if status := pytest_in(copy, [*caches, "-k", f"not ({LEFT_OUT})"], Measurer(copy, caches)):
        print((copy / "pytest.log").read_text()[-2000:], file=sys.stderr)
        print("What fails without any mutant is left out.", file=sys.stderr)
    if status not in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED):
        for cache in caches.values():
            cache.unlink(missing_ok=True)
        raise SystemExit("The tests do not run.")


def baseline(tree, pool, workers):
    """Every test, measured. A test file is measured again once it or a target has changed."""
    code = b"".join((tree / path).read_bytes() for path in target_files(tree))
    files = [str(path.relative_to(tree)) for path in python_files(tree, TESTS, "test_*.py")]
    caches = {path: CACHE / sha256(code + (tree / path).read_bytes()).hexdigest() for path in files}
    CACHE.mkdir(exist_ok=True)
    for outdated in set(CACHE.iterdir()) - set(caches.values()):
        outdated.unlink()
    stale = [(path, cache) for path, cache in caches.items() if not cache.exists()]
    print(f"Finding the lines that {len(stale)} test files cover", file=sys.stderr)
    list(pool.map(partial(measure, tree), filter(None, (dict(stale[n::workers]) for n in range(workers)))))
    return {test: one for cache in caches.values() for test, one in pickle.loads(cache.read_bytes()).items()}


def covering(tests, mutant, source):
    """A constant or a default gets every test that runs something of its file."""
    lines = statement_lines(source, mutant.line)
    ran = {test: one.lines.get(mutant.path, set()) for test, one in tests.items()}
    if any(mutant.line in own for own in ran.values()) and lines:
        lines = {mutant.line}
    return [
        test
        for test, own in ran.items()
        if (own & lines if lines else own) or (mutant.path.startswith(UNSEEN) and test.startswith(STARTERS))
    ]


def likeliest_first(tests, candidates, path, kills):
    """By the time that a kill should take. A test is likely if it has killed, and unlike those before it."""
    siblings, costs_s = Counter(), {}
    for test in sorted(candidates, key=lambda test: (tests[test].time_s, test)):
        function, lines = test.partition("[")[0], tests[test].lines
        siblings[function] += 1
        focus = len(lines.get(path, ())) / (sum(map(len, lines.values())) + 1)
        odds = (1 + 10 * focus + kills[test, None] + 4 * kills[test, path]) / siblings[function]
        costs_s[test] = (tests[test].time_s + 0.02) / odds
    return sorted(costs_s, key=costs_s.get)


def try_mutant(tree, mutant, tests):
    """What killed it, or None, and its diff."""
    path = tree / mutant.path
    original, mutated = path.read_text(), mutated_source(tree, mutant)
    sides = (text.splitlines(keepends=True) for text in (original, mutated))
    diff = "".join(difflib.unified_diff(*sides, f"a/{mutant.path}", f"b/{mutant.path}", n=2))
    # Bytecode is matched to its source by size and by the second, which a mutant may share.
    bytecode, listed = Path(cache_from_source(path)), list(tests.items())
    bytecode.unlink(missing_ok=True)
    path.write_text(mutated)
    try:
        first, others = dict(listed[:FIRST_TESTS]), dict(listed[FIRST_TESTS:])
        return first_failure(tree, first) or first_failure(tree, others), diff
    finally:
        path.write_text(original)
        bytecode.unlink(missing_ok=True)


def judge(tree, tests, budget_s, mutants):
    """Returns how many were killed, and prints the others."""
    tree, kills, killers = own_copy(tree), Counter(), []
    for mutant in mutants:
        candidates = covering(tests, mutant, (tree / mutant.path).read_text())
        order = likeliest_first(tests, candidates, mutant.path, kills)
        starts_s = accumulate((tests[test].time_s for test in order), initial=0.0)
        chosen = {
            test: tests[test] for test, start_s in zip(order, starts_s, strict=False) if start_s < budget_s
        }
        killer, diff = try_mutant(tree, mutant, chosen)
        place = f"{mutant.path}:{mutant.line}"
        if killer:
            killers.append(test := killer.removesuffix(" (time limit)"))
            kills.update([(test, None), (test, mutant.path)])
            print(f"{place}: killed by {killer}", file=sys.stderr, flush=True)
        else:
            print(f"# {place} survived {len(chosen)} of {len(candidates)} tests\n{diff}", flush=True)
    if flaky := first_failure(tree, {test: tests[test] for test in killers if test in tests}):
        print(f"{flaky} fails without any mutant too, so its {kills[flaky, None]} kills are in doubt.")
    return len(killers)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument(
        "--budget", type=float, default=15, help="seconds of tests for one mutant, under coverage"
    )
    flags = parser.parse_args()
    if min(flags.count, flags.workers) < 1:
        parser.error("--count and --workers must be 1 or more")
    with suppress(ValueError):  # a mutant's endless loop may fill a list
        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES))
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    sys.dont_write_bytecode = False
    with (
        TemporaryDirectory(prefix="mutants-") as scratch,
        ProcessPoolExecutor(flags.workers, get_context("fork")) as pool,
    ):
        ignored = shutil.ignore_patterns(".*", "dist", "__pycache__")
        tree = shutil.copytree(ROOT, Path(scratch).resolve() / "tree", ignore=ignored)
        mutants = draw(tree, flags.seed, flags.count)
        for library in LIBRARIES:
            import_module(library)
        gc.freeze()
        tests = baseline(tree, pool, flags.workers)
        shares = (mutants[number :: flags.workers] for number in range(flags.workers))
        killed = sum(pool.map(partial(judge, tree, tests, flags.budget), shares))
    print(f"Killed {killed} of {len(mutants)} mutants ({killed / len(mutants):.1%}) with seed {flags.seed}.")


if __name__ == "__main__":
    main()
