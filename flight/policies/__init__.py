"""Policies: the part of an agent that chooses between edge and cloud, and sets each hop's power."""

from common.errors import InputError
from common.plugins import load_plugin
from flight.policies.base import Policy

POLICIES = {
    "sat2c": "flight.policies.base:Policy",
    "always-cloud": "flight.policies.baselines:AlwaysCloud",
    "always-edge": "flight.policies.baselines:AlwaysEdge",
    "max-power": "flight.policies.baselines:MaxPower",
    "store-and-forward": "flight.policies.baselines:StoreAndForward",
    "adaptive": "flight.policies.adaptive:Adaptive",
}


def load_policy(name: str, allow_code: bool = False) -> type[Policy]:
    """Return the class of a built-in policy, or of a `module:Name` if `allow_code` permits that."""
    policy = load_plugin("policy", name, POLICIES, allow_code)
    if not (isinstance(policy, type) and issubclass(policy, Policy)):
        raise InputError(f"the policy {name!r} is not a subclass of flight.Policy")
    return policy
