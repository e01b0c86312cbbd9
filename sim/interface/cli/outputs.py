"""The page and the CSV files that `run` writes. Their modules load only when they are asked for."""

import sys
from contextlib import redirect_stdout
from pathlib import Path

from common.errors import InputError
from common.logs import log
from sim.interface.cli.suite import Suite
from sim.interface.terminal.progress import progress
from sim.model.mission.mission import Mission
from sim.model.results.model import Result
from sim.model.results.output import Output
from sim.model.results.products import Products


class RunOutputs:
    """Gathers finished runs, and writes their page and CSV files. Every path is checked before any run."""

    def __init__(self, suite: Suite, page: Path | None, csv: Path | None) -> None:
        if csv and csv.suffix.lower() == ".csv" and not suite.is_single:
            raise InputError(f"{csv}: with several scenarios, name a folder for their output")
        if page:
            from sim.interface.report import check_run_count

            check_run_count(len(suite.files))
        sheets = {file: path for file in suite.files if (path := suite.own_path(csv, file, ".csv"))}
        self._sheets = {file: Output(path, "CSV file", suite.guard) for file, path in sheets.items()}
        self._page = Output(page, "report", suite.guard) if page else None
        self._expected = len(suite.files)
        self._finished: dict[str, tuple[Mission, Result, dict[str, bytes]]] = {}

    def add(self, file: str, mission: Mission, result: Result, products: Products) -> None:
        if self._page or self._sheets:
            self._finished[file] = (mission, result, products.contents)

    def write(self) -> None:
        if self._sheets:
            from sim.model.results.sheet import tasks_csv

            for file, (_, result, _) in self._finished.items():
                self._sheets[file].write(tasks_csv(result))
        if self._page and len(self._finished) == self._expected:
            from sim.interface.report import Baselines, finished_run, render_page

            runs = [finished_run(*finished) for finished in self._finished.values()]
            with redirect_stdout(sys.stderr):  # a user's processor may print, as the baselines run it
                self._page.write(render_page(runs, Baselines(progress)))
        elif self._page and self._finished:
            log("warning", "no report is written, since a run did not finish", page=str(self._page.path))
