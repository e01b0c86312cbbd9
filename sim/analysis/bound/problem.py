"""A whole mission as a problem for the programme: every task is known, and nothing is taken yet."""

from msgspec.structs import replace

from common.plugins import is_user_code
from ground.config import PlannerConfig
from ground.programme.problem import Accuracy, Form, Lot, Problem
from ground.scheduling.calendars import Calendars
from ground.scheduling.charge import Charges
from ground.scheduling.search import Restrictions
from sim.engine.configs import planner_config
from sim.engine.sampling import STEP_S
from sim.model.mission.mission import Mission
from sim.model.mission.tasks import Order

_SAMPLE_STEP_S = 2.0
_MOST_SATELLITE_HOURS = 20_000.0
# The columns that any fleet gets, those added for each satellite, and the most. Crosslinks make each dearer.
_COLUMNS_WITH_CROSSLINKS = (18_000, 300, 70_000)
_COLUMNS_WITHOUT = (80_000, 1500, 300_000)


def problem_of(mission: Mission) -> Problem:
    config, network = _config(mission), mission.network
    least, each, most = _COLUMNS_WITH_CROSSLINKS if network.has_crosslinks else _COLUMNS_WITHOUT
    columns = min(least + each * len(network.satellites), most)
    direct = frozenset(config.direct)
    return Problem(
        config=config,
        network=network,
        lots=[_lot(config, order, order.task.source in direct) for order in mission.orders],
        from_s=0.0,
        calendars=Calendars(config, network),
        charges=Charges(config, network, STEP_S),
        restrictions=Restrictions(config.budget_w),
        accuracy=Accuracy(True, columns, _SAMPLE_STEP_S, _MOST_SATELLITE_HOURS),
        helpers=frozenset(filter(config.is_helper, network.satellites)),
    )


def _config(mission: Mission) -> PlannerConfig:
    """Return the planner's configuration, in which a user's own policy may vary its clock and split tasks."""
    config = planner_config(mission)
    own = [name for name in mission.network.satellites if is_user_code(mission.policy_of(name))]
    return replace(config, slowing=config.slowing | dict.fromkeys(own))


def _lot(config: PlannerConfig, order: Order, direct: bool) -> Lot:
    task = order.task
    due_s = min(task.due_s, config.end_s)
    # A policy that splits a task leaves the ground less of it to process.
    ground_s = 0.0 if task.source in config.slowing else config.physics.cpu.ground_time_s(task.size_bits)
    forms = tuple(Form.RAW if part == "raw" else Form.WORK for part in config.parts_of(task.source))
    if config.may_be_helped(task.source):
        forms += (Form.SHARED_WORK,)
    return Lot(
        task.source,
        forms,
        task.size_bits,
        task.reduction,
        task.priority,
        order.release_s,
        due_s,
        due_s - ground_s,
        direct,
    )
