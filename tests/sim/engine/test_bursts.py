"""A burst follows its link and its supply at every instant, and only what did not arrive goes again."""

import lzma
import random
from pathlib import Path

import pytest
from pytest import approx

from flight.radio.bursts import BurstController
from tests.closed_forms import LIGHT_KM_PER_S, bursts, crosslink, downlink, fly, scene, sent_bits
from tests.support import chain, drawn

QUICK = {"cycles_per_bit": 0.01}
# A scene's bits, the downlink's kilometres, and when the fault strikes.
VARIANTS = pytest.mark.parametrize(("bits", "km", "at_s"), [(7e9, 1400, 2.5), (3e8, 650, 0.04)])


def struck(bits, km, *faults, **keys):
    return fly(chain(km, task=scene(bits), cpu=QUICK, faults=list(faults), **keys))


def outage(at_s, link=("S0", "GS"), **keys):
    return {"kind": "link-out", "link": list(link), "at_s": at_s, **keys}


@VARIANTS
def test_a_link_that_goes_for_good_ends_its_burst_and_the_bill(bits, km, at_s):
    result, link = struck(bits, km, outage(at_s), duration_s=60), downlink(km)
    (task,), (burst,) = result.tasks, bursts(result)
    assert task.status == "pending" and "S0 cannot reach GS: the link is down" in task.reason
    assert (burst.end_s, burst.bits) == approx((at_s, at_s * link.rate_bps()))
    assert task.energy_j == approx(at_s * link.draw_w())


@VARIANTS
def test_after_an_outage_only_the_rest_follows_and_at_once(bits, km, at_s):
    result, link = struck(bits, km, outage(at_s, duration_s=7)), downlink(km)
    before, after = bursts(result)
    assert (result.tasks[0].status, before.end_s) == ("delivered", approx(at_s))
    assert at_s + 7 <= after.start_s < at_s + 7.1
    assert before.bits + after.bits == approx(bits, abs=8)
    assert result.summary.energy_j == approx(link.energy_j(bits))


@VARIANTS
@pytest.mark.parametrize("retunes", [True, False])
def test_a_fade_slows_the_rest_of_a_burst(bits, km, at_s, retunes, monkeypatch):
    if not retunes:
        monkeypatch.setattr(BurstController, "retune", lambda *_: None)
    result = struck(bits, km, {"kind": "link-fade", "link": ["S0", "GS"], "at_s": at_s, "loss_db": 7})
    clear, faded = downlink(km), downlink(km).faded(7)
    power_w = faded.thrifty_w if retunes else clear.thrifty_w
    rest_s = (bits - at_s * clear.rate_bps()) / faded.rate_bps(power_w)
    (burst,) = bursts(result)
    assert (burst.end_s, burst.rate_bps) == approx((at_s + rest_s, bits / (at_s + rest_s)))
    assert burst.energy_j == approx(at_s * clear.draw_w() + rest_s * faded.draw_w(power_w))


@VARIANTS
@pytest.mark.parametrize("retunes", [True, False])
def test_a_power_cut_caps_the_rest_of_a_burst(bits, km, at_s, retunes, monkeypatch):
    if not retunes:
        monkeypatch.setattr(BurstController, "retune", lambda *_: None)
    result = struck(bits, km, {"kind": "power-cut", "satellite": "S0", "at_s": at_s, "budget_w": 0.45})
    link = downlink(km)
    rest_s = (bits - at_s * link.rate_bps()) / link.rate_bps(0.45)
    (burst,) = bursts(result)
    assert burst.end_s == approx(at_s + rest_s)
    assert burst.energy_j == approx(at_s * link.draw_w() + rest_s * link.draw_w(0.45))


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "link-out", "link": ["S0", "S1"]},
        {"kind": "link-out", "link": ["S1", "GS"]},
        {"kind": "reboot", "satellite": "S0"},
        {"kind": "reboot", "satellite": "S1"},
        {"kind": "power-cut", "satellite": "S1", "budget_w": 0},
    ],
    ids=lambda fault: " ".join(map(str, fault.values())),
)
def test_each_cut_costs_under_two_per_cent_of_the_scene(fault):
    scenario, cuts = chain(1700, 1100, task=scene(6e9), cpu=QUICK), 3
    sender = "S0" if "S0" in str(fault) or fault["kind"] == "reboot" else "S1"
    for _ in range(cuts):  # each is aimed at the middle of the last burst that it can cut
        last = bursts(fly(scenario), sender)[-1]
        strike = fault | {"at_s": (last.start_s + last.end_s) / 2, "duration_s": 31}
        scenario["faults"] = [*scenario.get("faults", ()), strike]
    result = fly(scenario)
    assert (result.tasks[0].status, len(bursts(result, sender)) > cuts) == ("delivered", True)
    for node in ("S0", "S1"):
        assert 6e9 <= sent_bits(result, node) < 6e9 * (1 + 0.02 * cuts)


@pytest.mark.parametrize(("bits", "room_bits"), [(2e9, 3e8), (4.4e8, 4e8)])
def test_a_scene_goes_through_a_small_relay_in_pieces_and_once(bits, room_bits):
    result = fly(
        chain(2600, 700, task=scene(bits), cpu=QUICK, satellites={"S1": {"storage_bits": room_bits}})
    )
    assert result.tasks[0].status == "delivered"
    assert max(burst.bits for burst in bursts(result)) <= room_bits
    assert result.summary.energy_j == approx(
        crosslink(2600).energy_j(bits) + downlink(700).energy_j(bits), rel=0.01
    )


@pytest.mark.parametrize("free_bits", [0, 1e9])
def test_a_sender_learns_that_there_is_no_room_before_it_spends_the_airtime(free_bits):
    """The relay is full of a scene of its own, which an outage keeps there. The planner does not know."""
    scenario = drawn(
        {"S0-S1": 2000, "S1-GS": 800},
        [scene(5e9 - free_bits, source="S1"), scene(4e9, release_s=0.01)],
        cpu=QUICK,
        planner={"share_relays": True},
        satellites={"S1": {"storage_bits": 5e9}},
        faults=[outage(0.02, ("S1", "GS"), duration_s=50)],
    )
    result = fly(scenario)
    round_trip_bits = crosslink(2000).rate_bps() * 2 * 2000 / LIGHT_KM_PER_S
    early_bits = sum(burst.bits for burst in bursts(result, "S0") if burst.start_s < 50)
    assert early_bits <= free_bits + downlink(800).rate_bps() * 0.02 + 1.01 * round_trip_bits
    assert (result.summary.delivered, sent_bits(result, "S0")) == (2, approx(4e9, rel=0.02))


@pytest.mark.parametrize(("antennas", "loss_db"), [(1, 18), (2, 19.5)])
def test_an_antenna_hears_one_satellite_however_long_its_burst_lasts(antennas, loss_db):
    names = "ABC"[: antennas + 1]
    result = fly(
        drawn(
            {f"{name}-GS": 1200 for name in names},
            [scene(7e9, source=name, release_s=2 * place) for place, name in enumerate(names)],
            cpu=QUICK,
            ground={"antennas": antennas},
            faults=[{"kind": "link-fade", "link": [name, "GS"], "loss_db": loss_db} for name in names[:-1]],
        )
    )
    first, *_, last = spans = bursts(result)
    assert (result.summary.delivered, len(spans)) == (len(names), len(names))
    assert first.end_s == approx(7e9 / downlink(1200).faded(loss_db).rate_bps())
    assert first.end_s <= last.start_s < first.end_s + 0.1
    assert last.end_s - last.start_s == approx(7e9 / downlink(1200).rate_bps())


@pytest.fixture
def file(tmp_path, monkeypatch):
    """Three chunks and a bit, which take about 3 s on each hop."""
    monkeypatch.chdir(tmp_path)
    Path("scene.dat").write_bytes(content := random.Random(5).randbytes(110_003))
    return content


def carry_file(*faults, mode="inproc", **keys):
    slow = {"bandwidth_hz": 2e4}
    scenario = chain(1500, 800, task={"file": "scene.dat", "deadline_s": 300}, faults=list(faults), **keys)
    return fly(scenario | {"radio": {"isl": slow, "downlink": slow}}, mode, products="out")


@pytest.mark.parametrize(
    ("rebooted", "sender", "room_bits"),
    [("S0", "S0", 8e9), ("S1", "S0", 8e9), ("S1", "S1", 8e9), ("S1", "S0", 4e5)],
)
def test_a_file_arrives_in_fragments_across_a_reboot_exactly_once(file, rebooted, sender, room_bits):
    relay = {"S1": {"storage_bits": room_bits}}
    frames = bursts(carry_file(satellites=relay), sender)
    at_s = frames[len(frames) // 2].start_s * 0.3 + frames[len(frames) // 2].end_s * 0.7
    result = carry_file({"kind": "reboot", "satellite": rebooted, "at_s": at_s}, satellites=relay)
    assert lzma.decompress(Path(result.tasks[0].product.path).read_bytes()) == file
    assert [event.kind for event in result.events].count("delivered") == 1
    for node in ("S0", "S1"):
        assert sent_bits(result, node) == approx(8 * len(file), rel=0.02)


def test_real_processes_give_the_digest_of_one(file):
    faults = [
        {"kind": "link-fade", "link": ["S0", "S1"], "at_s": 0.3, "loss_db": 6},
        {"kind": "reboot", "satellite": "S1", "at_s": 0.7},
        {"kind": "power-cut", "satellite": "S1", "at_s": 4, "budget_w": 0.5},
        outage(4.5, ("S1", "GS"), duration_s=3),
    ]
    keys = {"satellites": {"S1": {"storage_bits": 6e5}}, "battery": {"capacity_wh": 0.1, "charge": 0.5}}
    one, many = (carry_file(*faults, mode=mode, **keys) for mode in ("inproc", "processes"))
    assert (one.summary.delivered, one.digest) == (1, many.digest)
    assert all(fault.tasks for fault in one.faults)
