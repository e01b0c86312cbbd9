"""Reading files as people save them."""

import codecs
import re
from hashlib import sha256
from pathlib import Path

from common.errors import InputError
from common.limits import MAX_FILE_BYTES
from common.logs import log

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_MAX_FILE_NAME_BYTES = 200
# Rare in Western text: three accented letters in a row, or a letter in UTF-8.
_FOREIGN = re.compile(rb"[\x80-\x9f\xa1-\xff]{3}|\xc3[\x80-\x9f\xa1-\xbf]")


def read_bytes(path: Path, limit_bytes: int = MAX_FILE_BYTES) -> bytes:
    """Return a file's bytes, or raise InputError if it cannot be read or is over the limit."""
    try:
        with path.open("rb") as file:
            content = file.read(limit_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read it: {getattr(error, 'strerror', error)}") from None
    if len(content) > limit_bytes:
        raise InputError(f"{path}: larger than the limit of {limit_bytes // 2**20} MiB")
    return content


def file_name_for(name: str) -> str:
    """Return a name as it is if a file can have it, or else a plain form of it with its hash."""
    plain = re.sub(r"^\.|/", "_", "".join(char if char.isprintable() else "_" for char in name))
    plain = plain.encode()[:_MAX_FILE_NAME_BYTES].decode(errors="ignore")
    if plain == name:
        return name
    return f"{plain}-{sha256(name.encode(errors='backslashreplace')).hexdigest()[:16]}"


def decode_text(content: bytes, label: str) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, with plain newlines and spaces."""
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(f"{label}: byte {error.start} is not {encoding} text") from None
    if "\0" in text:
        raise InputError(f"{label}: not a text file")
    if encoding == "windows-1252" and _FOREIGN.search(content):
        log("warning", f"{label}: read as Windows-1252, which may garble its names; save it as UTF-8")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def _encoding(content: bytes) -> str:
    """Tell a text's encoding by its byte order mark, by its zero bytes, or by whether it is valid UTF-8."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    if content[:2].count(0) == 1:
        return "utf-16-le" if content[0] else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return "windows-1252"
    return "utf-8"
