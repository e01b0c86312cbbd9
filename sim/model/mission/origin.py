"""Where a task or a target was written, for an error to name."""

from dataclasses import dataclass

from common.errors import InputError
from sim.model.files.row import Row
from sim.model.scenario.load import Scenario
from sim.model.scenario.places import Key


@dataclass(frozen=True)
class Origin:
    """The key under which something was written, and its row if that key names a table."""

    scenario: Scenario
    key: Key
    row: Row | None = None

    def error(self, field: str, cause: str) -> InputError:
        if self.row:
            return self.scenario.error(self.key, f"{self.row.place}: {field}: {cause}")
        return self.scenario.error((*self.key, field), cause)
