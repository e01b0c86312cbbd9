"""What a flat-sat writes before it starts, and what it refuses. Nothing here sends a byte."""

import json
import os
import time
from pathlib import Path

import pytest
from msgspec.structs import replace
from pytest import approx

from common.errors import InputError
from common.flatsat.config import read_node_config
from common.flatsat.program import Options, operate
from common.flatsat.windows import Windows
from common.limits import MAX_NAME_CHARS
from common.protocol.codec import decode_as
from common.text import file_name_for
from flight.onboard.flatsat.config import SatelliteNode
from flight.onboard.realtime import new_task_id
from ground.config import PlannerConfig
from ground.flatsat.config import PlannerNode, StationNode
from sim.model.mission.opening import open_mission
from sim.runtime.flatsat.folder import FlatSatFolder
from sim.runtime.flatsat.launch import FlatSat, FlatSatOptions
from sim.runtime.flatsat.windows import node_windows
from tests.support import chain, drawn

KINDS = {"agent": SatelliteNode, "station": StationNode, "planner": PlannerNode}


def configs_of(scenario, folder, max_frame_bytes=65_507):
    """Write a flat-sat's files, start nothing, and read each node's configuration back."""
    flatsat = FlatSat(open_mission(scenario, {}), FlatSatOptions(folder, max_frame_bytes))
    flatsat._write_configs(*flatsat._prepare(), 0.0)
    configs = [read_node_config(path, KINDS) for path in folder.glob("*/config.json")]
    return {config.name: config for config in configs}


def test_windows_in_orbit_give_the_networks_links_at_any_time():
    mission = open_mission({"constellation": {"planes": 2, "per_plane": 8}}, {})
    windows, peers_seen = Windows(node_windows(mission, 1000.0)["S3"]), set()
    for time_s in range(1001, 22_000, 37):
        readings, distances_m = windows.readings(time_s), mission.network.links_of("S3", time_s)
        assert {peer: link.distance_m for peer, link in readings.items()} == approx(distances_m, abs=5e3)
        for peer, link in readings.items():
            assert link.gain_per_w == approx(
                mission.physics.gain_per_w(mission.network.is_station(peer), link.distance_m)
            )
        peers_seen |= set(readings)
    assert len(peers_seen & set(mission.network.stations)) > 3


def test_a_flatsat_has_no_end_and_takes_its_tasks_from_traffic(tmp_path):
    traffic = {"deadline_s": 77, "reduction": 3, "priority": 2}
    config = configs_of(chain(900, traffic=traffic, planner={"waiting": False}), tmp_path)["S0"]
    assert (config.traffic.deadline_s, config.traffic.reduction, config.traffic.priority) == (77, 3, 2)
    assert config.traffic.processor == "compress" and config.agent.keep_late
    assert list(Windows(config.windows).readings(1e9)) == ["GS"]


def test_what_is_left_out_is_named_and_no_node_plans_with_it(tmp_path, monkeypatch):
    """A planner that forecast the flat battery would hold every task back for ever."""
    warnings = []
    monkeypatch.setattr("sim.runtime.flatsat.configs.log", lambda level, text: warnings.append(text))
    flat = {"capacity_wh": 1, "charge": 0.01, "solar_w": 0}
    plain = chain(2000, 900, routing="contact", planner={"reach": "contacts"}) | {"tasks": []}
    extras = {
        "battery": flat,
        "satellites": {"S1": {"battery": flat}},
        "tasks": [{"source": "S0"}],
        "faults": [{"kind": "reboot", "satellite": "S0", "at_s": 5}],
    }
    (tmp_path / "plain").mkdir()
    configs, expected = configs_of(plain | extras, tmp_path), configs_of(plain, tmp_path / "plain")
    assert warnings == ["a flat-sat leaves out the scenario's tasks, faults, batteries"]
    planner = decode_as(PlannerConfig, configs["planner"].planner)
    assert planner.power_system is None and not planner.own_power_systems
    assert [configs[name].agent for name in ("S0", "S1")] == [expected[name].agent for name in ("S0", "S1")]


def test_the_scenarios_time_stands_still_between_starts_unless_a_node_runs_elsewhere(tmp_path):
    folder = FlatSatFolder(tmp_path, open_mission(chain(900), {}))
    last = replace(folder.write_record(None, 20_000, True), epoch_unix_s=time.time() - 5000)
    for has_external_nodes, time_s in ((False, 31), (True, 5000)):
        os.utime(tmp_path / "flatsat.json", (0, last.epoch_unix_s + 30))
        record = folder.write_record(last, 20_000, has_external_nodes)
        assert time.time() - record.epoch_unix_s == approx(time_s, abs=5) and folder.read_record() == record


@pytest.mark.parametrize(
    ("scenario", "options", "cause"),
    [
        (
            chain(900),
            {"host": "192.0.2.1"},
            "beyond loopback, so the flat-sat needs --keys DIR, or --insecure",
        ),
        (chain(900), {"externals": ("S0@192.0.2.1",), "insecure": True}, "cannot reach the other nodes"),
        (chain(900), {"host": "0.0.0.0"}, "that of one machine"),
        (chain(900), {"host": "bench"}, "--host: 'bench' is not an IP address"),
        (chain(900), {"externals": ("s0",)}, "no node 's0'; did you mean 'S0'"),
        (chain(900), {"keys": Path("keys"), "insecure": True}, "contradict"),
        (chain(900), {"max_frame_bytes": 63}, "from 64 to 65,507 bytes, not 63"),
        (chain(900, traffic={"processor": "zip"}), {}, "traffic.processor.*unknown processor 'zip'"),
        (drawn({"archive-GS": 900}, ["archive"]), {}, "'archive' needs another name"),
        ({"constellation": {"planes": 20}}, {}, "over the limit of 256 programs"),
    ],
)
def test_bad_options_are_refused_before_any_file_or_socket(scenario, options, cause, tmp_path, monkeypatch):
    monkeypatch.setattr("socket.socket", None)
    with pytest.raises(InputError, match=cause):
        FlatSat(open_mission(scenario, {}), FlatSatOptions(tmp_path, 1000)._replace(**options))
    assert list(tmp_path.iterdir()) == []


def test_a_folder_of_another_design_or_format_is_refused_and_left_alone(tmp_path):
    configs_of(chain(900), tmp_path)
    record = tmp_path / "flatsat.json"
    before = record.read_text()
    with pytest.raises(InputError, match="differs from this scenario in its satellites"):
        configs_of(chain(2000, 900), tmp_path)
    assert record.read_text() == before
    record.write_text('{"format": 2}')
    with pytest.raises(InputError, match=r"flatsat\.json: it has format 2"):
        configs_of(chain(900), tmp_path)
    record.unlink()
    with pytest.raises(InputError, match=r"config\.json would be overwritten"):
        configs_of(chain(900), tmp_path)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda config: config.update(format=2), "has format 2, and this release reads 1"),
        (lambda config: config.update(name="GS"), "GS is the station, so start it with sat2c-ground"),
        (lambda config: config.update(max_frame_byte=99), "unknown field `max_frame_byte`"),
        (lambda config: config["nodes"].pop("GS"), "a window is with 'GS'"),
        (lambda config: config["nodes"]["GS"].update(host="bench"), "'bench' does not appear to be"),
        (lambda config: config["nodes"]["GS"].update(host="192.0.2.1"), "beyond loopback"),
        (
            lambda config: [node.update(public_key="k" * 40) for node in config["nodes"].values()],
            "with --key",
        ),
    ],
)
def test_a_program_refuses_a_bad_configuration_before_it_runs(change, cause, tmp_path, monkeypatch):
    configs_of(chain(900), tmp_path)
    path = tmp_path / "S0" / "config.json"
    config = json.loads(path.read_text())
    change(config)
    path.write_text(json.dumps(config), "utf-16")
    monkeypatch.setattr("asyncio.run", pytest.fail)
    with pytest.raises(InputError, match=cause):
        operate(read_node_config(path, {"agent": SatelliteNode}), Options(path, None, False, False), None)


@pytest.mark.parametrize("name", ["S0", "../..", "-rf", "ж" * 100, "a\udc80\x1b[0m.tif"])
def test_task_ids_differ_and_are_file_names(name):
    ids = {new_task_id(name, name + ".tif") for _ in range(100)}
    assert len(ids) == 100
    for task in ids:
        assert len(task.encode()) <= MAX_NAME_CHARS and task == file_name_for(task) and task.endswith(".tif")
