"""Small problems on the fleets of `tests.ground.scheduling.toys`."""

from ground.programme.problem import Accuracy, Form, Lot, Problem
from ground.programme.programme import Layout, Programme
from ground.scheduling.calendars import Calendars
from ground.scheduling.charge import Charges
from ground.scheduling.search import Restrictions

BOUND = Accuracy(optimistic=True, columns=4000, step_s=5.0, most_satellite_hours=100.0)
PLANNER = BOUND._replace(optimistic=False)
RAW, WORK, EITHER, SHARED = (Form.RAW,), (Form.WORK,), (Form.RAW, Form.WORK), (Form.SHARED_WORK,)


def lot(bits=9000.0, forms=RAW, holder="A", release_s=0.0, due_s=100.0, **keys):
    """Return a lot whose product is a quarter of its size. Its value is its bits, unless another is given."""
    return Lot(holder, forms, bits, 4.0, bits, release_s, due_s, due_s)._replace(**keys)


def problem(config_and_network, *lots, accuracy=PLANNER, **keys):
    config, network = config_and_network
    usual = {"from_s": 0.0, "restrictions": Restrictions(config.budget_w)}
    calendars, charges = Calendars(config, network), Charges(config, network)
    return Problem(
        config, network, lots, calendars=calendars, charges=charges, accuracy=accuracy, **usual | keys
    )


def programme(a_problem, eased=None):
    return Programme(Layout(a_problem), eased)


def most_value(a_problem, eased=None):
    return programme(a_problem, eased).most_value().value
