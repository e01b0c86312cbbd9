"""Prints the tally of fault campaigns as a table."""

from sim.analysis.stress.run import StressResult
from sim.interface.terminal.console import cell, console, table
from sim.model.results.units import counted

_MAX_FAILURES_SHOWN = 10


def print_stress(result: StressResult) -> None:
    out, numeric = console(), ("Injected", "Hit traffic", "Share")
    grid = table("Fault", *numeric, numeric=numeric)
    for kind, count in result.faults.items():
        share = count.hit_traffic / count.injected
        grid.add_row(kind, f"{count.injected:,}", f"{count.hit_traffic:,}", f"{share:.0%}")
    out.print(grid)
    out.print(
        "\nTasks: " + (", ".join(f"{count:,} {status}" for status, count in result.tasks.items()) or "none")
    )
    if result.kept_as_stated:
        out.print(f"Not drawn, since the scenario states them: {', '.join(result.kept_as_stated)}")
    shrunk_first = sorted(result.failures, key=lambda failure: failure.scenario_file is None)
    for failure in shrunk_first[:_MAX_FAILURES_SHOWN]:
        out.print(cell(f"Run {failure.run} broke {failure.invariant}: {failure.text}", "red"))
        if failure.scenario_file:
            out.print(cell(f"  shrunk to {failure.scenario_file}"))
    if result.stopped:
        out.print(cell(f"Stopped early, since {result.stopped}.", "red"))
    verdict = f"{result.failed_runs:,} failed" if result.failed_runs else "no violation"
    campaigns = counted(result.runs, "campaign")
    out.print(f"{campaigns}, {result.repeated_runs:,} run twice: {verdict}.", style="bold")
