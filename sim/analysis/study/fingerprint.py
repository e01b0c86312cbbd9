"""Names for a study's inputs, and for the code that works on them.

The same inputs have the same name in every release: the one that 0.1.0 gave them. That release hashed in
its version, its scenario keys and its policies' text, so first_release.json keeps those, never to change.
"""

import sys
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path

import msgspec
from msgspec import Struct

import flight.policies
from common.plugins import is_user_code
from ground.routing.plugin import load_routing
from sim.analysis.study.design import Point
from sim.analysis.study.eligibility import defaults_of
from sim.model.scenario.load import Scenario


class _Module(Struct):
    policies: list[str]
    text: str


class _FirstRelease(Struct):
    """`keys` has each table's keys in order, by the table's dotted path."""

    version: str
    keys: dict[str, list[str]]
    modules: list[_Module]


def fingerprint(point: Point, emulate: bool) -> str:
    """Of everything that the user gives a point, a policy or router of their own included."""
    scenario, first = point.scenario, _first_release()
    code = [_text_of(scenario, strategy.policy) for strategy in point.strategies]
    code += [
        _source(load_routing(name, scenario.may_import(name)))
        for _, name in point.strategies
        if is_user_code(name)
    ]
    settings = _without_new_defaults(scenario.settings, "")
    inputs = (first.version, settings, scenario.files.contents, point.strategies, code, emulate)
    return sha256(msgspec.msgpack.encode(inputs)).hexdigest()


def release() -> str:
    """Today's version, and the text of its policies, which a researcher may edit in place."""
    folders = (Path(flight.policies.__file__).parent, Path(__file__).parent)
    paths = [path for folder in folders for path in sorted(folder.glob("*.py"))]
    return f"{version('sat2c')}+{sha256(b''.join(path.read_bytes() for path in paths)).hexdigest()[:12]}"


def _without_new_defaults(value: object, path: str) -> object:
    if isinstance(value, tuple):
        return [_without_new_defaults(item, path) for item in value]
    if isinstance(value, dict):
        return {name: _without_new_defaults(item, path) for name, item in value.items()}
    if not isinstance(value, Struct):
        return value
    old = _first_release().keys.get(path, [])
    new = [
        key
        for key, default in sorted(defaults_of(type(value)).items())
        if key not in old and getattr(value, key) != default
    ]
    return {key: _without_new_defaults(getattr(value, key), f"{path}.{key}".lstrip(".")) for key in old + new}


def _text_of(scenario: Scenario, policy: str) -> bytes:
    if not is_user_code(policy):
        return b"".join(
            module.text.encode() for module in _first_release().modules if policy in module.policies
        )
    return _source(flight.policies.load_policy(policy, scenario.may_import(policy)))


def _source(loaded: type) -> bytes:
    path = getattr(sys.modules[loaded.__module__], "__file__", None)
    return Path(path).read_bytes() if path and Path(path).is_file() else b""


@cache
def _first_release() -> _FirstRelease:
    return msgspec.json.decode(
        Path(__file__).with_name("first_release.json").read_bytes(), type=_FirstRelease
    )
