"""Structured logs on standard error, for people or as JSON."""

import sys
from functools import cache
from typing import Any, Literal

Level = Literal["debug", "info", "warning", "error"]
Style = Literal["text", "json"]

_RANKS: dict[Level, int] = {"debug": 0, "info": 1, "warning": 2, "error": 3}
_level: Level = "warning"
_style: Style = "text"


def configure(level: Level, style: Style) -> None:
    global _level, _style
    _level, _style = level, style


def settings() -> tuple[Level, Style]:
    """Return the level and the style, to hand to child processes."""
    return _level, _style


def enabled(level: Level) -> bool:
    return _RANKS[level] >= _RANKS[_level]


def log(level: Level, event: str, /, **fields: object) -> None:
    if not enabled(level):
        return
    # Imported on first use: structlog would be a third of an agent's start-up time.
    import structlog

    logger = structlog.wrap_logger(structlog.WriteLogger(sys.stderr), processors=_processors(_style))
    getattr(logger, level)(event if _style == "json" else printable(event), **fields)


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


@cache
def _processors(style: Style) -> list[Any]:
    import structlog

    if style == "json":
        stamp = structlog.processors.TimeStamper(fmt="iso")
        return [structlog.processors.add_log_level, stamp, structlog.processors.JSONRenderer()]
    renderer = structlog.dev.ConsoleRenderer(
        colors=sys.stderr.isatty(), sort_keys=False, repr_native_str=True, pad_level=False
    )
    return [structlog.processors.add_log_level, renderer]
