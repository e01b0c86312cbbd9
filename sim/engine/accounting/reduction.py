"""How much a task's file really shrank, and whether its source would have chosen otherwise had it known."""

from msgspec.structs import replace

from common.physics.cpu import CpuModel
from common.protocol.messages import Option
from sim.model.results.model import TaskResult


def with_real_reduction(task: TaskResult, cpu: CpuModel) -> TaskResult:
    """Return a task's result with the reduction that its product really has, and any warning."""
    if task.product is None:
        return task
    real = task.size_bits / max(8 * task.product.size_bytes, 1)
    return replace(task, real_reduction=real, reduction_warning=_warning(task, real, cpu))


def _warning(task: TaskResult, real: float, cpu: CpuModel) -> str:
    """Return a warning if the source would have chosen otherwise at the `real` reduction, or else "".

    A policy that did not take its cheapest option had other reasons, and gets no warning.
    """
    taken = _cheapest(task.options)
    if taken is None or taken.decision != task.decision:
        return ""
    options = [_at_real_size(option, task, real, cpu) for option in task.options]
    best = _cheapest(options)
    same = options[task.options.index(taken)]
    if best is None or best.decision == taken.decision:
        return ""
    cause = f"its reduction is {real:.4g}, not {task.reduction:g}, so {best.decision} was the better choice"
    if not same.feasible:
        return f"{cause}: {taken.decision} missed the deadline"
    return f"{cause}: {taken.decision} cost about {same.energy_j / best.energy_j - 1:.0%} more"


def _cheapest(options: list[Option]) -> Option | None:
    """Return the option of least energy that is in time, or None if there is none."""
    in_time = [option for option in options if option.feasible and option.energy_j]
    return min(in_time, key=lambda option: option.energy_j, default=None)


def _at_real_size(option: Option, task: TaskResult, real: float, cpu: CpuModel) -> Option:
    """Return an option as it would have been for the real product.

    At the same powers, the radios' energy and airtime are in proportion to the product's size.
    """
    if option.decision != "edge":
        return option
    growth = task.reduction / real
    work_j = cpu.energy_j(task.size_bits, option.frequency_hz)
    radio_j = (option.energy_j - work_j) * growth
    if growth < 1:  # a smaller product needs no more power than the raw file did
        radio_j = min([radio_j, *(o.energy_j / real for o in task.options if o.decision == "cloud")])
    if task.decision == "edge":
        feasible = task.status == "delivered" or growth <= 1 or bool(task.faults)
    else:
        fixed_s = cpu.time_s(task.size_bits, option.frequency_hz) + sum(hop.flight_s for hop in task.hops)
        waited_s = min((span.start_s for span in task.timeline), default=task.release_s) - task.release_s
        latency_s = waited_s + fixed_s + (option.latency_s - fixed_s) * growth
        feasible = (option.feasible and growth <= 1) or latency_s <= task.deadline_s
    return replace(option, energy_j=work_j + radio_j, feasible=feasible)
