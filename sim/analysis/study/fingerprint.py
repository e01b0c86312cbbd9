"""Names a study's inputs, and the code that works on them, for its checkpoint.

The same inputs have the same name in every release: the one that 0.1.0 gave them. That release hashed in its
version, its scenario keys and its policies' text. A checkpoint keeps only the hash, so nothing else can tell
whether it belongs to a study, and first_release.json keeps those three, never to change.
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
    """What release 0.1.0 put into a fingerprint. `keys` has each table's keys, by its dotted path."""

    version: str
    keys: dict[str, list[str]]
    modules: list[_Module]


def fingerprint(point: Point, emulate: bool) -> str:
    """Hash everything that the user gives a point, the text of their own policy or router included."""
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
    """Name this release by its version, and the text of its policies and of the study's own code.

    The text counts because a researcher may edit it in place.
    """
    folders = (Path(flight.policies.__file__).parent, Path(__file__).parent)
    paths = [path for folder in folders for path in sorted(folder.glob("*.py"))]
    return f"{version('sat2c')}+{sha256(b''.join(path.read_bytes() for path in paths)).hexdigest()[:12]}"


def _without_new_defaults(value: object, path: str) -> object:
    """Return settings as plain data, without the keys since 0.1.0 that are at their defaults."""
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
    """Return the text by which a policy counts: today's for a user's, and 0.1.0's for one of ours."""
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
