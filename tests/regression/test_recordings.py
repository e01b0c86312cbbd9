"""Every scenario here meets its expectations, and still does what its recording shows.

After an intended change of behaviour: pytest tests/regression --sat2c-update
"""

from pathlib import Path

import pytest

from sim.runtime.recording.format import COMPACT_FORMAT
from sim.runtime.recording.reader import Recording
from tests.support import sat2c_json

FOLDER = Path(__file__).parent
SCENARIOS = sorted(path.name for path in FOLDER.glob("*.toml"))


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_scenario_behaves_as_recorded(sat2c_compare, scenario):
    assert sat2c_compare(scenario, Path(scenario).with_suffix(".mcap")).expectations


def test_every_recording_replays_from_its_own_contents(request):
    if request.config.getoption("sat2c_update"):
        pytest.skip("the recordings are being written")
    replays = sat2c_json("replay", FOLDER)
    assert len(replays) >= len(SCENARIOS)
    assert all(replay["agrees"] and not replay["cut"] for replay in replays)


def test_every_format_so_far_has_a_recording_that_opens():
    recordings = [Recording(path) for path in FOLDER.glob("*.mcap")]
    assert {recording.format for recording in recordings} == set(range(1, COMPACT_FORMAT + 1))
    assert all(recording.result().tasks for recording in recordings)
