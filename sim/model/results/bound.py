"""The bound of a scenario. `sat2c bound --json` prints exactly this; docs/bound.md describes it."""

import msgspec
from msgspec import Struct

from common.protocol.packets import Shortage

BOUND_FORMAT = 1


class Limit(Struct, frozen=True):
    """Something that runs short, with the value that a tenth more of it would `gain`.

    `saving_j` is the energy that this tenth would save at the same value. An estimate comes from the
    programme's prices, without solving again, and may be too high.
    """

    kind: Shortage
    node: str
    gain: float
    saving_j: float
    text: str
    is_estimate: bool = False


class Bound(Struct, frozen=True):
    """The most `value` that any planner could have on time, out of what is `offered`, and its least energy.

    `limits` are grouped by kind, and the kind whose gains add up to the most comes first. `notes` say what
    was left out or coarsened. For `no_contact_tasks` of the tasks, which are worth `no_contact_value`, no
    contact comes in time, so that no resource would help them.
    """

    format: int
    scenario: str
    policy: str
    tasks: int
    offered: float
    value: float
    energy_j: float
    limits: list[Limit]
    notes: list[str]
    no_contact_tasks: int = 0
    no_contact_value: float = 0.0

    def to_json(self) -> str:
        return msgspec.json.encode(self).decode()
