"""Reading a contact plan of any format, which its content tells."""

from functools import lru_cache

from common.errors import InputError
from ground.network.contacts import Contact
from sim.model.files.archives import is_zip, unpack_one
from sim.model.files.plans.contact_table import is_contact_table, read_contact_table
from sim.model.files.plans.hdtn import read_hdtn
from sim.model.files.plans.ion import has_ion_commands, read_ion
from sim.model.files.plans.plan import ContactPlanFile, is_node_number
from sim.model.files.text import is_json, read_text


@lru_cache(maxsize=2)  # a study of thousands of seeds reads and warns once
def read_plan(
    content: bytes, label: str, start_unix_s: float | None = None, stations: frozenset[str] = frozenset()
) -> tuple[tuple[str, ...], tuple[Contact, ...]]:
    """Return a plan's nodes in order, and its contacts by start. Absolute times count from `start_unix_s`."""
    plan = _read(unpack_one(content, label), label, start_unix_s, stations)
    if not plan.nodes:
        raise InputError(
            f"{label}: has no contacts: neither ION's 'a contact' lines, nor HDTN's JSON entries, "
            "nor a table headed sender, receiver, start_s and end_s"
        )
    plan.warn()
    contacts = plan.resolved()
    if plan.contacts and not contacts:
        raise InputError(
            f"{label}: every contact is over by the scenario's start; leave start out, or move it"
        )
    numbered = set(filter(is_node_number, plan.nodes))
    return (*sorted(sorted(numbered), key=int), *sorted(plan.nodes - numbered)), contacts


def _read(
    content: bytes, label: str, start_unix_s: float | None, stations: frozenset[str]
) -> ContactPlanFile:
    if is_zip(content):
        return read_contact_table(content, label, start_unix_s, stations)
    text = read_text(content, label)
    if is_json(text):
        return read_hdtn(text, label, start_unix_s)
    if not has_ion_commands(text) and is_contact_table(text):
        return read_contact_table(text, label, start_unix_s, stations)
    return read_ion(text, label, start_unix_s)
