"""The packets' dictionary, in XTCE 1.2."""

import re
from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from sim.runtime.telemetry.ccsds import (
    MAX_TEXT_BYTES,
    PRIMARY_HEADER,
    SECONDARY_HEADER,
    Field,
    as_sent,
    fields_of,
)
from sim.runtime.telemetry.definition import APIDS, Position, Record, Sample

DICTIONARY_FORMAT = 1

_NAMESPACE = "http://www.omg.org/spec/XTCE/20180204"
_ROOT = "CCSDSPacket"
_UNITS = {"w": "W", "j": "J", "hz": "Hz", "bits": "bit", "c": "degC", "deg": "deg", "m": "m"}
_UNITS |= {"s": "s", "ms": "ms"}


def write_dictionary(satellites: Sequence[str] = (), stations: Sequence[str] = ()) -> bytes:
    """Return the dictionary. Each named node gets parameters of its own. With none, all share one set."""
    dictionary = _Dictionary()
    prefixes = _prefixes([*satellites, *stations])
    owners: dict[type[Record], Sequence[str]] = {Sample: satellites, Position: [*satellites, *stations]}
    for record, apid in APIDS.items():
        fields, name = fields_of(record), record.__name__
        shared = not owners.get(record)
        entries = dictionary.parameters(fields) if shared else []
        dictionary.container(name, entries, (_ROOT, "PKT_APID", str(apid)), abstract=not shared)
        for node in owners.get(record, ()):
            entries = dictionary.parameters(fields, prefixes[node])
            dictionary.container(prefixes[node] + name, entries, (name, "node", as_sent(node)))
    indent(dictionary.root)
    document: bytes = tostring(dictionary.root, "utf-8", xml_declaration=True)
    return document + b"\n"


def _prefixes(nodes: Iterable[str]) -> dict[str, str]:
    """Return each node's prefix. XTCE allows few characters, so two nodes may need a number to differ."""
    nodes_by_prefix: dict[str, str] = {}
    for node in nodes:
        word = re.sub(r"[^A-Za-z0-9]+", "_", node).strip("_") or "node"
        prefix, number = f"{word}-", 1
        while prefix in nodes_by_prefix:
            number += 1
            prefix = f"{word}_{number}-"
        nodes_by_prefix[prefix] = node
    return {node: prefix for prefix, node in nodes_by_prefix.items()}


class _Dictionary:
    def __init__(self) -> None:
        self.root = Element("SpaceSystem", name="sat2c", xmlns=_NAMESPACE)
        SubElement(self.root, "Header", version=str(DICTIONARY_FORMAT), validationStatus="Released")
        telemetry = SubElement(self.root, "TelemetryMetaData")
        self._types = SubElement(telemetry, "ParameterTypeSet")
        self._parameters = SubElement(telemetry, "ParameterSet")
        self._containers = SubElement(telemetry, "ContainerSet")
        self._typed: set[str] = set()
        header = [self._unsigned(name, bits) for name, bits in PRIMARY_HEADER.items()]
        self.container(_ROOT, header + self.parameters(SECONDARY_HEADER), None, abstract=True)

    def parameters(self, fields: Iterable[Field], prefix: str = "") -> list[str]:
        """Declare a parameter for each field, and return their names in the order of the packet."""
        names = []
        for field in fields:
            if field.encoding == "text":
                names.append(self._unsigned(f"{field.name}_length", 16))
            if field.name not in self._typed:
                self._typed.add(field.name)
                self._declare_type(field)
            names.append(self._parameter(prefix, field.name, shortDescription=field.description))
        return names

    def container(
        self, name: str, entries: Iterable[str], base: tuple[str, str, str] | None, abstract: bool = False
    ) -> None:
        """Declare a container.

        `base` names the one that it extends, and the parameter and value that select it.
        """
        container = SubElement(
            self._containers, "SequenceContainer", name=name, abstract=str(abstract).lower()
        )
        entry_list = SubElement(container, "EntryList")
        for entry in entries:
            SubElement(entry_list, "ParameterRefEntry", parameterRef=entry)
        if base:
            parent, parameter, value = base
            reference = SubElement(container, "BaseContainer", containerRef=parent)
            criteria = SubElement(reference, "RestrictionCriteria")
            SubElement(criteria, "Comparison", parameterRef=parameter, value=value)

    def _parameter(self, prefix: str, name: str, **attributes: str) -> str:
        attributes = {"name": prefix + name, "parameterTypeRef": f"{name}_type"} | attributes
        SubElement(self._parameters, "Parameter", attributes)
        return prefix + name

    def _unsigned(self, name: str, bits: int) -> str:
        kind = self._type("Integer", name, signed="false")
        SubElement(kind, "IntegerDataEncoding", sizeInBits=str(bits), encoding="unsigned")
        return self._parameter("", name)

    def _declare_type(self, field: Field) -> None:
        match field.encoding:
            case "float":
                kind = self._type("Float", field.name, sizeInBits="64")
                SubElement(kind, "FloatDataEncoding", sizeInBits="64")
            case "integer":
                kind = self._type("Integer", field.name, sizeInBits="64")
                SubElement(kind, "IntegerDataEncoding", sizeInBits="64", encoding="twosComplement")
            case "label":
                kind = self._type("Enumerated", field.name)
                SubElement(kind, "IntegerDataEncoding", sizeInBits="8", encoding="unsigned")
                labels = SubElement(kind, "EnumerationList")
                for value, label in enumerate(field.labels):
                    SubElement(labels, "Enumeration", value=str(value), label=label)
            case "text":
                encoding = SubElement(
                    self._type("String", field.name), "StringDataEncoding", encoding="UTF-8"
                )
                variable = SubElement(encoding, "Variable", maxSizeInBits=str(8 * MAX_TEXT_BYTES))
                size = SubElement(variable, "DynamicValue")
                SubElement(size, "ParameterInstanceRef", parameterRef=f"{field.name}_length")
                SubElement(size, "LinearAdjustment", slope="8", intercept="0")

    def _type(self, family: str, name: str, **attributes: str) -> Element:
        kind = SubElement(self._types, f"{family}ParameterType", {"name": f"{name}_type"} | attributes)
        if unit := _UNITS.get(name.rpartition("_")[2]):
            SubElement(SubElement(kind, "UnitSet"), "Unit").text = unit
        return kind
