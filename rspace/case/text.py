"""Read a file within the size limit, and decode text as people's editors save it."""

import codecs
import re
from pathlib import Path

from rspace.case.limits import MAX_FILE_BYTES
from rspace.errors import InputError

# The mark of UTF-32 starts with that of UTF-16, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            is_small = path.stat().st_size <= MAX_FILE_BYTES
            data = file.read(MAX_FILE_BYTES + 1) if is_small else b""
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if not is_small or len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
    if not data:
        raise InputError(f"{path}: the file is empty")
    return data


def decode(data: bytes, origin: str) -> tuple[str, bool]:
    """Return the text, with line feeds alone, and whether its code page had to be assumed."""
    assumed = False
    if encoding := wide_encoding(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            message = f"not valid {encoding.upper()} text: {error.reason} at byte {error.start}"
            raise InputError(f"{origin}: {message}") from None
    else:
        data = data.removeprefix(codecs.BOM_UTF8)
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            text, assumed = _windows_1252(data), True
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{origin}: not a text file, nor a binary format that rspace reads")
    if "\r" in text:
        text = re.sub(r"\r\r?\n?", lambda end: "\n\n" if end[0] == "\r\r" else "\n", text)
    return text, assumed


def wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 16:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _windows_1252(data: bytes) -> str:
    """Decode as browsers do: the five bytes that the code page leaves out keep their number."""
    table = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
    return codecs.charmap_decode(data, "strict", table)[0]  # type: ignore[arg-type]
