"""The audit's bounds on a battery's budget."""

from sim.analysis.audit.batteries import Charge
from sim.model.scenario.hardware import Battery


def test_a_step_ends_before_the_overhead_could_have_taken_a_job_s_power():
    battery = Battery(capacity_wh=1, charge=0.8, solar_w=0, idle_w=0, reserve=0.2, full_power=0.6)
    charge = Charge(battery, processor_idle_w=0.0, overhead_j=200.0)
    charge.flow(0.0, 1e3, is_lit=False, loads_w=(10.0, 10.0), asked_w=10.0, supply_w=20.0)
    least_w, _ = charge.budgets_w(20.0)
    assert 9.8 < least_w <= 10.0
