"""The paper's Monte Carlo study, on every core."""

from benchmarks.measure import Row, command_s

_TARGET_S = 10.0


def rows() -> list[Row]:
    took_s = command_s("study", "paper", "--runs", "1000", "--json")
    job = "`study paper --runs 1000`, with its seven default rows"
    return [Row(job, f"{_TARGET_S:g} s", f"{took_s:.1f} s", took_s <= _TARGET_S)]
