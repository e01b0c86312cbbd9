"""Draws a run, or several, as one HTML page that works offline. docs/report.md describes it."""

from sim.interface.report.page import check_run_count, render_page
from sim.interface.report.run import finished_run, recorded_run
from sim.interface.report.savings import Baselines

__all__ = ["Baselines", "check_run_count", "finished_run", "recorded_run", "render_page"]
