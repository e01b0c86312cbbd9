"""Decoding an input file, parsing it as JSON or XML, and quoting it in messages."""

import codecs
import html
import json
import re
from collections.abc import Callable
from typing import Any
from xml.etree import ElementTree

from common.errors import InputError
from common.text import decode_text

# A token is a line, a tag, a value or a cell. Each costs far more memory than its bytes.
MAX_TOKENS = 5_000_000

_DECLARATION = re.compile(rb"\s*+<\?xml[^>]{0,100}?encoding\s*=\s*[\"']([\w.:-]{1,40})")
# What decode_text finds by itself. Files that say Latin-1 are Windows-1252 in practice.
_DETECTED = ("ascii", "iso8859-1", "cp1252")
_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)  # round text that was copied from Markdown
_COMMENT_LINE = re.compile(r"^[ \t]*(//|#).*", re.MULTILINE)
_JSON_LINES = re.compile(r"\s*+\{[^\n]*\}[ \t\r]*+\n\s*+\{")
_BETWEEN_OBJECTS = re.compile(r"\}([ \t\r]*+\n\s*+)(?=\{)")
_WEB_PAGE = re.compile(
    r"(?is)\s*+(<\?xml[^>]*+>\s*+)?(<!--.{0,999}?-->\s*+)?<(!doctype html|html|head|body|pre)\b"
)
_UNSEEN = re.compile(r"(?is)<(script|style|title)\b.*?(?:</\1>|\Z)")
_LINE_BREAK = re.compile(r"(?i)</?(br|p|div|pre|tr|td|li|h\d)\b[^<>]*+>")
_TAG = re.compile(r"<[^<>]*+>")


def read_text(content: bytes, label: str, holds_data: Callable[[str], bool] | None = None) -> str:
    """Return a file's text, or refuse it if it has too many lines or tags.

    A web page is refused, unless `holds_data` accepts the text that it shows, which is then returned.
    """
    text = decode_text(_as_declared(content, label), label)
    if max(text.count("\n"), text.count("<")) > MAX_TOKENS:
        raise InputError(f"{label}: more lines or tags than the limit of {MAX_TOKENS:,}")
    if _WEB_PAGE.match(text):
        shown = _shown_text(text)
        if holds_data and holds_data(shown):
            return shown
        title = re.search(r"<title>([^<]+)", text, re.IGNORECASE)
        called = f" titled {quoted(one_line(title[1]))}" if title else ""
        raise InputError(f"{label}: is a web page (HTML){called}, not data; its download may have failed")
    return _FENCE.sub("", text) if "```" in text else text


def _shown_text(page: str) -> str:
    lines = _LINE_BREAK.sub("\n", _UNSEEN.sub("", page))
    return html.unescape(_TAG.sub("", lines)).replace("\xa0", " ")


def is_json(text: str) -> bool:
    return bool(re.match(r"(?:\s*+(?://|#).*+)*+\s*+(\{|\[\s*[{\]])", text))


def is_xml(text: str) -> bool:
    return bool(re.match(r"\s*+<", text))


def parse_json(text: str, label: str) -> Any:
    """Return the text's value. JSON Lines, with an object on each line, give a list."""
    text = _COMMENT_LINE.sub("", text)
    if _JSON_LINES.match(text):
        text = "[" + _BETWEEN_OBJECTS.sub(r"},\1", text) + "]"
    if max(text.count(","), text.count("{") + text.count("[")) > MAX_TOKENS:
        raise InputError(f"{label}: more values than the limit of {MAX_TOKENS:,}")
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{label}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{label}: not valid JSON: a number is too long, or the nesting too deep") from None


def plain_xml(text: str, label: str) -> str:
    """Return XML that is safe to parse. With no document type, it has no entities to expand or fetch."""
    if "<!DOCTYPE" in text:
        raise InputError(f"{label}: XML with a DOCTYPE is refused, since its entities can grow without bound")
    return text.lstrip()


def parse_xml(text: str, label: str) -> ElementTree.Element:
    """Return the root element, with no namespace on any tag."""
    try:
        root = ElementTree.fromstring(plain_xml(text, label))
    except ElementTree.ParseError as error:
        raise InputError(f"{label}: not valid XML: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def one_line(text: str) -> str:
    """Return the text with single spaces in place of tabs, line breaks and invisible characters."""
    if not text.isprintable():
        text = "".join(c if c.isprintable() else " " for c in text)
    return " ".join(text.split())


def quoted(text: str) -> str:
    """Quote a piece of a file, cut short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _as_declared(content: bytes, label: str) -> bytes:
    """Convert XML from the encoding that it declares, unless an editor has since saved it as UTF-8."""
    declared = _DECLARATION.match(content)
    if not declared or _is_utf8(content):
        return content
    encoding = declared[1].decode()
    try:
        name = codecs.lookup(encoding).name
        return content if name in _DETECTED or name.startswith("utf") else content.decode(name).encode()
    except (LookupError, ValueError):
        raise InputError(f"{label}: cannot be read in {encoding}, the encoding that it declares") from None


def _is_utf8(content: bytes) -> bool:
    try:
        content.decode()
    except UnicodeDecodeError:
        return False
    return True
