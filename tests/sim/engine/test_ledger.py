"""The ledger's count of what a source must be storing."""

from sim.engine.accounting.ledger import Ledger
from sim.engine.clock import Clock
from sim.model.mission.opening import open_mission


def test_work_that_is_discarded_and_done_again_is_stored_once():
    order = open_mission("chain", {}).orders[0]
    task, ledger = order.task, Ledger(Clock())
    account = ledger.open_account(order)
    ledger.released(account)
    ledger.began_processing(account, task.source, task.size_bits)
    ledger.processed(account, task.source, task.size_bits / 2, 1.0)
    ledger.began_processing(account, task.source, task.size_bits)
    assert ledger.stored_bits[task.source] == task.size_bits
    ledger.processed(account, task.source, task.size_bits, 1.0)
    assert ledger.stored_bits[task.source] == task.size_bits / task.reduction
