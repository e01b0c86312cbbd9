"""Compatibility only: what the example `deliver.py` of release 0.2 takes from this layer.

This is the one module of `sim/model` that may import from the layers above it. New code imports these
names from where they are defined.
"""

from sim.engine.configs import planner_config
from sim.runtime.onboard import configuration_json

__all__ = ["configuration_json", "planner_config"]
