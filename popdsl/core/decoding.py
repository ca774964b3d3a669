"""Bytes to text, for files as editors and spreadsheets really save them."""

import codecs
import re

from popdsl.core.diagnostics import InputError, Origin, refusal

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DOCUMENTS = {
    b"PK\x03\x04": "a Word or Excel file, or a zip archive",
    b"\xd0\xcf\x11\xe0": "a Word or Excel file",
    b"%PDF": "a PDF",
    b"{\\rtf": "rich text",
    b"\x1f\x8b": "a compressed file",
}
_LINE_END = re.compile("\r{0,2}\n|[\r\x85\u2028\u2029]")
# What `surrogateescape` leaves for a byte that is not UTF-8, and that byte in Windows-1252.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(256)}


def decode(data: bytes, file: str) -> str:
    """The text, with no byte-order mark and with `\\n` for every line end."""
    for signature, kind in _DOCUMENTS.items():
        if data.startswith(signature):
            raise _not_text(file, f"this is {kind}, not plain text")
    if encoding := _wide_encoding(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            raise _not_text(file, f"this is neither plain text nor sound {encoding}") from None
    else:
        # Byte by byte, since one file can have been through editors of both kinds.
        text = data.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252)
    if "\0" in text:
        raise _not_text(file, "this is not plain text")
    return tidy(text)


def tidy(text: str) -> str:
    """Text with no byte-order mark and with `\\n` for every line end."""
    return _LINE_END.sub("\n", text.lstrip("\ufeff"))


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows in the zero byte beside each digit, space and Latin letter.
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) // 16:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _not_text(file: str, message: str) -> InputError:
    return refusal("E102", message, "save it as plain text, in UTF-8", Origin(file, 1, 1, ""))
