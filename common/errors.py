"""The errors that reach a user as one message, without a traceback."""

from collections.abc import Iterable


class Sat2CError(Exception):
    """Base of every error that Sat2C raises on purpose."""

    exit_status = 3


class InputError(Sat2CError):
    """A file, flag or argument is wrong. The message names the place and the cause."""

    exit_status = 2


class EmulationError(Sat2CError):
    """A node died, hung or broke the protocol, so the run cannot go on."""


class StorageError(Sat2CError, OSError):
    """A node cannot store its state, as on a full disk."""


class ProtocolError(Sat2CError):
    """Bytes that are not a valid message, packet or stored record."""


def describe_crash(error: BaseException) -> str:
    """Describe an exception in one line, with the place that raised it unless it is one of ours."""
    from traceback import extract_tb

    if isinstance(error, Sat2CError):
        return str(error)
    place = extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({place.filename}, line {place.lineno})"


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a clause that offers the known word nearest to a misspelt one, or an empty string."""
    from difflib import get_close_matches

    by_lower = {name.lower(): name for name in known}
    close = get_close_matches(word.lower(), by_lower, n=1, cutoff=0.5)
    return f"; did you mean {by_lower[close[0]]!r}?" if close else ""
