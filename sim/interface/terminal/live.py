"""Shows a run's status as a panel for a terminal, and as one line for a pipe."""

from rich.console import Group, RenderableType
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from sim.interface.terminal.console import cell
from sim.interface.terminal.status import FINAL_STATUSES, Status
from sim.interface.terminal.tables import STATUS_STYLES
from sim.model.results.units import with_unit

_SUBJECT_COLUMNS = 18


def status_line(status: Status) -> str:
    return "; ".join(f"{name.lower()} {text.plain}" for name, text in _readings(status).items())


def status_panel(status: Status) -> RenderableType:
    mission = status.mission
    if mission.settings.duration_s is None:
        done, total = float(sum(status.tasks[final] for final in FINAL_STATUSES)), float(len(mission.orders))
    else:
        done, total = status.time_s, mission.settings.duration_s
    readings = Table.grid(padding=(0, 2))
    readings.add_column(style="dim", no_wrap=True)
    readings.add_row("Run", cell(mission.scenario.label, "bold"))
    readings.add_row("", ProgressBar(total, done, width=40, complete_style="cyan", finished_style="cyan"))
    for name, text in _readings(status).items():
        readings.add_row(name, text)
    return Group(readings, Text(), *_events(status))


def _readings(status: Status) -> dict[str, Text]:
    mission = status.mission
    until = f" of {mission.settings.duration_s:,g} s" if mission.settings.duration_s else ""
    counts = {**status.tasks, "to come": len(mission.orders) - status.tasks.total()}
    tasks = (
        Text(f"{count:,} {state}", STATUS_STYLES.get(state, "red") if state in FINAL_STATUSES else "")
        for state, count in counts.items()
        if count or state == "delivered"
    )
    nodes = f"{status.satellites_up:,} of {len(mission.network.satellites):,} satellites up"
    readings = {
        "Time": Text(f"{status.time_s:,.1f} s{until}, after {status.elapsed_s:,.0f} s on the wall clock"),
        "Nodes": Text(f"{nodes}, planner {'up' if status.planner_is_up else 'down'}"),
        "Tasks": Text(", ").join(tasks),
        "Energy": Text(f"{with_unit(status.planned_energy_j, 'J')}, as the sources planned it"),
    }
    if status.speed:
        readings["Lag"] = Text(
            f"{with_unit(status.lag_s, 's')}, at worst {with_unit(status.worst_lag_s, 's')}"
        )
    return readings


def _events(status: Status) -> list[Text]:
    """Return the latest events, each cut to one line so that the panel keeps its height."""
    lines = []
    for event in status.latest.copy():
        subject = " ".join(filter(None, (event.task, event.node)))
        line = Text.assemble(
            (f"{event.time_s:10,.3f} s  ", "dim"),
            cell(f"{event.kind:10} ", STATUS_STYLES.get(event.kind, "")),
            cell(f"{subject:{_SUBJECT_COLUMNS}} "),
            cell(event.text, "dim"),
            no_wrap=True,
            overflow="ellipsis",
        )
        lines.append(line)
    return lines
