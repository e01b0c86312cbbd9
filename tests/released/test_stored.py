"""What each release stored opens whole."""

import json
import shutil
from hashlib import sha256

import msgspec
import pytest

import sim
from common.payload.sightings import read_sightings
from flight.onboard.realtime import read_configuration
from sim.model.mission.opening import open_mission
from sim.runtime.outside.keyring import make_keys
from sim.runtime.recording.reader import Recording
from tests.released.releases import FIRST, RELEASES, SECOND, keys_in, label, numbers_in, read_json, released
from tests.sim.runtime.outside.bench import AGENT, Programs, run_with
from tests.support import sat2c_here

RECORDINGS = {
    index.parent / name: facts
    for index in released("recordings.json")
    for name, facts in read_json(index).items()
}
each_release = pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)


@each_release
def test_no_file_has_been_refreshed(release):
    for line in (release / "SHA256SUMS").read_text().splitlines():
        digest, name = line.split()
        assert sha256((release / name).read_bytes()).hexdigest() == digest, name


@pytest.mark.parametrize("path", RECORDINGS, ids=label)
def test_a_recording_opens_and_gives_its_result(path):
    recording, then = Recording(path), RECORDINGS[path]
    assert recording.cut == (path.name == "cut.mcap")
    assert recording.steps == sum(1 for _ in recording.exchanges()) == then["steps"]
    result = recording.result()
    assert [task.status for task in result.tasks] == then["statuses"]
    assert result.summary.energy_j == pytest.approx(then["energy_j"])
    assert result.digest == then["digest"]


@pytest.mark.parametrize("folder", sorted({path.parent for path in RECORDINGS}), ids=label)
def test_every_recording_is_reported(folder, tmp_path):
    page = tmp_path / "page.html"
    assert sat2c_here("report", folder, "--out", page, "--no-baselines").exit_code == 0
    for path in folder.glob("*.mcap"):
        assert RECORDINGS[path]["digest"][:12] in page.read_text()


@pytest.mark.parametrize("path", released("steady/*.mcap", "waiting/*.mcap", "scarce/*.mcap"), ids=label)
def test_a_sound_recording_passes_the_audit(path):
    audit = sim.audit(path)
    assert (audit.breaches, audit.cut) == ([], path.name == "cut.mcap")
    assert audit.frames > 0


@pytest.mark.parametrize("path", released("steady/*.mcap"), ids=label)
def test_a_steady_run_replays_step_for_step(path):
    replay = sim.replay(path)
    assert (replay.difference, replay.steps) == (None, RECORDINGS[path]["steps"])


@pytest.mark.parametrize(
    ("release", "name", "node"),
    [
        ("0.1", "paper", "planner"),
        ("0.1", "paper", "S115"),
        ("0.1", "cut", "planner"),
        ("0.1", "chain", "S2"),
        ("0.1", "dvb", "S0"),
        ("0.2", "contact-orbit", "planner"),
        ("0.2", "contact-faults", "R"),
        ("0.2", "reach", "planner"),
        ("0.2", "reach-table", "A"),
    ],
)
def test_one_node_replays_alone(release, name, node):
    replay = sim.replay(RELEASES[release] / "steady" / f"{name}.mcap", only=node)
    assert replay.difference is None
    assert replay.steps > 0


@pytest.mark.parametrize("path", released("waiting/*.mcap"), ids=label)
def test_a_run_in_which_tasks_wait_replays_to_a_verdict(path):
    """A corrected result may make it differ."""
    replay = sim.replay(path)
    assert replay.agrees == (replay.difference is None)
    assert replay.effect.old.energy_j == pytest.approx(RECORDINGS[path]["energy_j"])


@pytest.mark.parametrize("path", released("[bs]*/**/*.toml"), ids=label)
def test_a_scenario_opens(path):
    assert open_mission(path, {}).orders


@pytest.mark.parametrize(
    "path", [FIRST / "scenarios/paper.toml", *released("scenarios/chain.toml", "steady/*.toml")], ids=label
)
def test_a_scenario_keeps_its_digest(path):
    """A recording states every default, so only its scenario shows that one has changed."""
    recording = path.parent.with_name("steady") / f"{path.stem}.mcap"
    assert sim.run(path, mode="inproc").digest == RECORDINGS[recording]["digest"]


@pytest.mark.parametrize(
    ("network", "scenario"),
    [
        ({"graphml": "network.graphml"}, "scenarios/chain.toml"),
        ({"contacts": "contacts.json", "stations": [3]}, "steady/contact.toml"),
        ({"contacts": "contacts.ionrc", "stations": [3]}, "steady/contact.toml"),
    ],
    ids=["GraphML", "HDTN", "ION"],
)
def test_an_exported_network_is_read(network, scenario, monkeypatch):
    monkeypatch.chdir(SECOND / "outputs")
    for time_s in (20, 120):
        read = sim.to_networkx({"network": network, "traffic": {"count": 1}}, time_s)
        drawn = sim.to_networkx(SECOND / scenario, time_s)
        assert (len(read), read.number_of_edges()) == (len(drawn), drawn.number_of_edges())


def test_an_agent_s_configuration_is_read_whole():
    path = SECOND / "outputs" / "configuration.json"
    agent, then = read_configuration(path).agent, read_json(path)["agent"]
    assert numbers_in(then).items() <= numbers_in(json.loads(msgspec.json.encode(agent))).items()
    assert (agent.name, agent.policy) == ("A", "sat2c")


@each_release
def test_a_product_of_ship_detection_is_read(release):
    content = (release / "outputs" / "ships-product.json").read_bytes()
    found = [[ship.x_px, ship.y_px] for ship in read_sightings(content).ships]
    assert found == [[ship["x_px"], ship["y_px"]] for ship in json.loads(content)["ships"]] != []


@each_release
def test_keys_admit_their_node_after_another_is_added(release, tmp_path):
    keys = shutil.copytree(release / "keys", tmp_path / "keys")
    make_keys(keys, [["S3"]])
    with Programs() as programs:

        def attach(endpoint):
            programs.start(*AGENT, "--id", "S0", "--connect", endpoint, "--key", keys / "S0.key")

        result = run_with(attach, ("S0",), "chain", keys=keys)
    assert result.digest == RECORDINGS[release / "steady" / "chain.mcap"]["digest"]


@pytest.mark.parametrize("scenario", ["chain", "paper"])
def test_a_recording_has_no_scenario_key_that_the_last_release_would_refuse(scenario, tmp_path):
    sim.run(scenario, mode="inproc", overrides={"battery": {}}, record=tmp_path / "run.mcap")
    known = read_json(SECOND / "surface.json")["scenario_keys"]
    document = Recording(tmp_path / "run.mcap").manifest.scenario
    assert keys_in(document) - set(known) == set()


def test_a_recording_keeps_the_orbits_that_its_release_chose():
    """Release 0.2 flew the last of two issues of an ephemeris, and one satellite of a batch of two."""
    path = SECOND / "names" / "reissued.mcap"
    assert sim.audit(path).passed and sim.replay(path).agrees
    recording = Recording(path)
    assert recording.mission(recording.scenario()).network.satellites == ["CUBE Y", "SAT 1000"]
    assert len(recording.mission(recording.scenario({"duration_s": 90})).network.satellites) == 3


def test_a_recording_keeps_the_names_that_its_release_gave_to_places():
    recording = Recording(SECOND / "names" / "headings.mcap")
    mission = recording.mission(recording.scenario())
    assert (mission.network.stations, mission.orders[0].task.id) == (["GS1"], "Target1-1")
    for path in (recording.path, SECOND / "names" / "labels.mcap"):
        assert sim.audit(path).passed and sim.replay(path).agrees
