"""The requirements against agents in this process: sound ones pass, and each flaw is found where it lies."""

import pytest

from sim.analysis.conformance.catalogue import REQUIREMENTS
from tests.sim.analysis.conformance.agents import EXAMPLE, RELEASED, example, failures, findings, ours
from tests.sim.analysis.conformance.flaws import IN_OURS, IN_THE_EXAMPLE, IN_THE_SESSION

SOUND = {"ours": ours, "the example": example, "the released example": lambda: example(RELEASED)}


@pytest.mark.parametrize("agent", SOUND.values(), ids=SOUND)
def test_a_sound_agent_passes_on_ten_seeds(agent):
    assert [failures(agent(), seed) for seed in range(10)] == [{}] * 10


def test_only_the_session_is_out_of_reach_in_this_process():
    skipped = [finding.id for finding in findings(ours()) if finding.verdict == "skip"]
    assert sorted(skipped) == ["R2", "R20", "R21", "R28", "R3", "R49", "R51"]


def test_an_agent_that_does_not_declare_prices_is_asked_nothing_of_them():
    older = ours(features=("fragments", "retune", "incremental", "schedules"))
    verdicts = [finding.verdict for finding in findings(older, numbers=range(57, 64))]
    assert verdicts == ["pass"] * 2 + ["skip"] * 5


@pytest.mark.parametrize(("sound", "flawed", "number"), IN_THE_EXAMPLE.values(), ids=IN_THE_EXAMPLE)
def test_a_flaw_in_the_example_fails_its_requirement(sound, flawed, number):
    (evidence,) = failures(example(EXAMPLE, sound, flawed), seed=number, numbers=[number]).values()
    assert not any(error in evidence for error in ("NameError", "SyntaxError"))


@pytest.mark.parametrize(("flaw", "number"), IN_OURS.values(), ids=IN_OURS)
def test_a_flaw_in_our_agent_fails_its_requirement(flaw, number):
    assert failures(ours(**flaw), seed=number, numbers=[number])


def test_every_requirement_has_a_flaw_that_fails_it():
    proved = {flaw[-1] for flaws in (IN_THE_EXAMPLE, IN_OURS, IN_THE_SESSION) for flaw in flaws.values()}
    assert set(REQUIREMENTS) - proved == {1}  # which a command that never calls fails


def test_the_seed_alone_draws_the_numbers():
    def evidence(seed, numbers):
        return findings(example(), seed, numbers)[-1].evidence

    assert evidence(1, [12]) == evidence(1, [10, 11, 12]) != evidence(2, [12])


def test_a_failure_gives_its_exchange_from_the_boot_on():
    (finding,) = findings(example(EXAMPLE, *IN_THE_EXAMPLE["does not count the hop"][:2]), numbers=[17])
    assert [line[0] for line in finding.exchange] == list("><><><")
    assert '"type": "boot"' in finding.exchange[0]
    assert '"type": "transmit", "to": "next", "frame": {"type": "data"' in finding.exchange[-1]


def test_an_agent_that_stops_time_fails_at_once():
    spins = example(EXAMPLE, "min(self.wakes_s, default=None)", "now_s")
    assert "it keeps time from moving on" in failures(spins, numbers=[5])["R5"]
