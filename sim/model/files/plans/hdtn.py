"""HDTN's contact plan: JSON with a list of one-way `contacts`, in bits a second."""

import json
from collections.abc import Iterable
from typing import Any

from common.errors import InputError
from common.physics.link import LIGHT_M_PER_S
from ground.network.contacts import Contact
from sim.model.files.plans.plan import (
    FIRST_UNIX_S,
    ContactPlanFile,
    Node,
    amount,
    in_whole_numbers,
    node_name,
    require_few,
)
from sim.model.files.text import parse_json

_NEEDED = ("source", "dest", "startTime", "endTime")
_OLD_RATE_UNIT_BPS = 1e6


def read_hdtn(text: str, label: str, start_unix_s: float | None) -> ContactPlanFile:
    document = parse_json(text, label)
    entries = document.get("contacts") if isinstance(document, dict) else document
    if not isinstance(entries, list):
        raise InputError(f"{label}: is JSON, but has no list of 'contacts' as an HDTN plan does")
    require_few(len(entries), "contacts", label)
    plan = ContactPlanFile(label)
    for index, entry in enumerate(entries):
        place = f"contacts[{index}]"
        try:
            contact, light_time_s = _contact(entry), amount(entry.get("owlt", 0), "owlt")
        except InputError as error:
            raise InputError(f"{label}, {place}: {error}") from None
        if plan.admit(place, contact):
            plan.add(contact, LIGHT_M_PER_S * light_time_s)
            if contact.rate_bps is None:
                plan.note(place, "contacts with a rate of 0, or none, take the link budget's")
    if all(contact.start_s >= FIRST_UNIX_S for contact in plan.contacts):
        plan.count_from(start_unix_s)
    return plan


def _contact(entry: Any) -> Contact:
    if not isinstance(entry, dict):
        raise InputError(f"must be an object with {', '.join(_NEEDED)}")
    missing = [key for key in _NEEDED if key not in entry]
    if missing:
        raise InputError(f"needs the key {missing[0]!r}")
    if "rateBitsPerSec" in entry:
        rate_bps = amount(entry["rateBitsPerSec"], "rateBitsPerSec")
    else:
        rate_bps = _OLD_RATE_UNIT_BPS * amount(entry.get("rate", 0), "rate")
    return Contact(
        node_name(entry["source"], "source"),
        node_name(entry["dest"], "dest"),
        amount(entry["startTime"], "startTime"),
        amount(entry["endTime"], "endTime"),
        rate_bps=rate_bps or None,
    )


def write_hdtn(contacts: Iterable[Contact], nodes: dict[str, Node]) -> str:
    """Return the plan's JSON. HDTN looks only at `contacts`, so the nodes' names can stand beside them."""
    entries = (
        {
            "contact": index,
            "source": one.sender,
            "dest": one.receiver,
            "startTime": one.start_s,
            "endTime": one.end_s,
            "rateBitsPerSec": one.rate,
            "owlt": one.light_time_s,
        }
        for index, one in enumerate(in_whole_numbers(contacts, nodes, 1))
    )
    stations = [node.number for node in nodes.values() if node.kind == "station"]
    named = (node._asdict() for node in nodes.values())
    return (
        f'{{\n  "stations": {stations},\n  "nodes": {_listed(named)},\n  "contacts": {_listed(entries)}\n}}\n'
    )


def _listed(entries: Iterable[object]) -> str:
    """Return a JSON list with one entry on each line."""
    return "[" + ",".join(f"\n    {json.dumps(entry)}" for entry in entries) + "\n  ]"
