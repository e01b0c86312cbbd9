"""Fleets whose figures can be worked out by hand.

The radio radiates 3 W and draws 10 W, so a bit costs 0.1 J on the usual link of 100 bit/s. The processor
takes 50 bit/s at 10 W, which is 0.2 J a bit. A station's processor takes 200 bit/s. The budget is 20 W.
"""

import math
from dataclasses import replace as amend

from msgspec.structs import replace

from common.physics.battery import BatteryModel
from common.physics.cpu import CpuModel
from common.physics.radio import Band, RadioModel
from common.protocol.packets import Hop
from ground.config import PowerSystem
from ground.network.build import build_network
from ground.network.contacts import Contact
from ground.network.spec import Climate, DrawnSpec, Shell, Site, WalkerSpec
from ground.scheduling.calendars import Booking
from ground.scheduling.scheduler import Shipment
from ground.scheduling.search import Restrictions
from sim.engine.configs import planner_config
from sim.model.mission.opening import open_mission
from tests.support import chain

LIGHT_SECOND_M = 299_792_458.0
FREE = Restrictions(lambda _: 20.0)

_DEFAULTS = planner_config(open_mission(chain(900, routing="contact"), {}))
# The hardware that `tests.closed_forms` describes.
PAPER = _DEFAULTS.physics
TOY = amend(
    PAPER,
    radio=RadioModel(fixed_power_w=4.0, power_slope=2.0, isl=Band(100.0, 3.0), downlink=Band(100.0, 3.0)),
    cpu=CpuModel(
        frequency_hz=100.0,
        min_frequency_hz=20.0,
        max_frequency_hz=200.0,
        ground_frequency_hz=400.0,
        cycles_per_bit=2.0,
        capacitance_j_per_hz2=8e-6,
        static_power_w=2.0,
    ),
)
_EQUINOX_UNIX_S = 1_773_966_700.0
_RAINY = Climate(60.0, 4.0, (2.0, 1.5, 0.8, 0.4, 0.1), (60.0, 58.0, 55.0, 52.0, 45.0), 110.0)


def up(ends, start_s, end_s, rate_bps=100.0, distance_m=0.0):
    """Return a contact between ends such as "A-GS". With no rate, the link budget gives one."""
    return Contact(*ends.split("-"), float(start_s), float(end_s), distance_m, rate_bps)


def fleet(*contacts, antennas=None, **keys):
    """Return the configuration and the network of satellites A to D, and the stations GS and GS2."""
    return _built(DrawnSpec(tuple("ABCD"), dict.fromkeys(["GS", "GS2"], antennas), (), contacts), keys)


def in_orbit(satellites=1, terminals=0, antennas=None, **keys):
    """Return an equatorial ring. S0 sees GS from about 440 s to 980 s, and has dusk at about 1,760 s."""
    ring = Shell("delta", 1, satellites, altitude_km=600.0, inclination_deg=0.0, phasing=0)
    station = Site("GS", 0.0, -140.0, min_elevation_deg=10.0, antennas=antennas, climate=_RAINY)
    spec = WalkerSpec((ring,), (station,), _EQUINOX_UNIX_S, terminals=terminals)
    return _built(spec, {"physics": PAPER} | keys)


def _built(spec, keys):
    usual = {"network": spec, "physics": TOY, "moving": True, "share_relays": True, "storage_bits": math.inf}
    return replace(_DEFAULTS, **usual | keys), build_network(spec)


def first_pass(network):
    return next(iter(network.contacts("S0", 0.0, 1500.0, True)))


def battery(initial_j, solar_w=0.0, idle_w=0.0):
    """Return a battery of 1,000 J. Each watt of the budget needs 20 J above a reserve of 100 J.

    The radio and the processor can use 13 W together, which needs 360 J.
    """
    return PowerSystem(BatteryModel(1000.0, 100.0, 500.0), initial_j, solar_w, idle_w)


def shipment(bits=1000.0, ready_s=0.0, due_s=1000.0, holder="A", helper=""):
    return Shipment("T", holder, "raw", bits, ready_s, due_s, 20.0, False, helper)


def booking(path, *slots_s, bits=1000.0, distance_m=0.0):
    """Return a booking along a path such as "A-B-GS". Each hop draws 10 W throughout its slot."""
    holder, *receivers = path.split("-")
    hops = [
        Hop(to, 1.0, distance_m, 20.0, start_s=start_s, end_s=end_s)
        for to, (start_s, end_s) in zip(receivers, slots_s, strict=True)
    ]
    hops[-1] = replace(hops[-1], to_helper=not receivers[-1].startswith("GS"))
    energies_j = tuple(10.0 * (end_s - start_s) for start_s, end_s in slots_s)
    return Booking("T", holder, bits, tuple(hops), sum(energies_j), energies_j)
