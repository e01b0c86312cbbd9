"""Physics, the power solver, messages and transport: what flight, ground and the harness share."""

from common.errors import EmulationError, InputError, Sat2CError

__all__ = ["EmulationError", "InputError", "Sat2CError"]
