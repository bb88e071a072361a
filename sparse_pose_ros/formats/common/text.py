"""The one place where users' text files are unpacked, decoded, trimmed and cut into lines."""

import codecs
import gzip
import io
import logging
import os
import string
import zlib
from collections.abc import Iterator
from pathlib import Path

from sparse_pose_ros.errors import InputError

MAX_LINE = 2**16
"""Characters in one line."""
MAX_UNPACKED_BYTES = 2**31
"""Of a gzipped file."""
MAX_COMPRESSION = 200
"""Tables of samples shrink 3 to 30 times."""
UNDECODED = "\ufffd"
"""Stands for a byte of a legacy code page. It is harmless in a title or a comment, and refused in a value."""

LineBlock = tuple[int, list[str], bool]
"""A run of lines: its first line's number, the lines, and whether the last of them has a line ending."""

_BLOCK = 2**18
_SMALL_BYTES = 2**23
_GZIP = b"\x1f\x8b"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive, such as an Excel workbook or an .npz file. Unpack it, or save it as text",
    b"\xd0\xcf\x11\xe0": "an old Office document. Save it as CSV",
    _GZIP: "compressed twice. Unpack it first",
    b"\x89HDF": "an HDF5 file. Export it as CSV",
    b"{\\rtf": "rich text. Save it as plain text",
}
_PLAIN = {
    **dict.fromkeys(map(ord, "\0\x1a\ufeff\u200b\u200e\u200f\u2060")),  # Padding and invisible marks.
    **dict.fromkeys(map(ord, "\xa0\u2007\u2009\u202f\u3000"), " "),
    ord("\u2212"): "-",
    **{ord(sign) + 0xFEE0: sign for sign in string.ascii_letters + string.digits + "+-._"},  # Full width.
    **dict.fromkeys(range(0xDC80, 0xDD00), UNDECODED),
    0xDCA0: " ",  # The no-break space of the Windows code pages.
}
_log = logging.getLogger(__name__)


def problem(path: Path, line: int, cause: str) -> InputError:
    """The error for something wrong on one line of a file."""
    return InputError(f"{path}, line {line}: {cause}")


def unreadable(path: Path, error: OSError) -> InputError:
    """The error for a file that the system would not open or read."""
    return InputError(f"Cannot read {path}: {error.strerror or error}.")


def first_bytes(path: Path, count: int = 512) -> bytes:
    """The start of a file, to tell its format by."""
    try:
        if path.exists() and not (path.is_file() or path.is_dir()):
            raise InputError(f"{path} is a pipe or a device. Save its contents to a file first.")
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise unreadable(path, error) from error


def unpacked_name(path: Path) -> Path:
    """The path without a last suffix `.gz`."""
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def check_unpacking(name: object, packed: int, unpacked: float, limit: int, advice: str) -> None:
    """Refuse compressed data whose size in bytes, or whose growth, is beyond that of any recording."""
    if unpacked > limit:
        raise InputError(f"{name} unpacks to more than the limit of {limit // 2**20:,} MiB. {advice}")
    if unpacked > max(MAX_COMPRESSION * packed, _SMALL_BYTES):
        raise InputError(
            f"{name} unpacks to more than the limit of {MAX_COMPRESSION} times its size. {advice}"
        )


class _Gzip(gzip.GzipFile):
    """Ends where its data does, even if the writer was killed before it could close the file."""

    cut_off = False

    def read1(self, size: int = -1) -> bytes:
        if (
            unpacked := self.tell()
        ) > _SMALL_BYTES:  # The whole is taken to be packed as tightly as this much.
            packed, whole = os.lseek(self.fileno(), 0, os.SEEK_CUR), os.fstat(self.fileno()).st_size
            check_unpacking(
                self.name, whole, unpacked * whole / packed, MAX_UNPACKED_BYTES, "Unpack it first."
            )
        try:
            return super().read1(size)
        except EOFError:
            self.cut_off = True
            return b""


def _encoding(path: Path, start: bytes) -> str:
    for mark, what in _NOT_TEXT.items():
        if start.startswith(mark):
            raise InputError(f"{path} is {what}.")
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for encoding, zeros, letters in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if start[zeros::2].count(0) > len(start) / 4 and 0 not in start[letters::2]:
            return encoding
    if 0 in start.rstrip(b"\0"):
        raise InputError(f"{path} is a binary file, of no format that is read here.")
    return "utf-8"


def plain(text: str) -> str:
    """Without invisible marks, and with ASCII's spaces, signs, digits and letters in place of look-alikes."""
    return text if text.isascii() and "\0" not in text and "\x1a" not in text else text.translate(_PLAIN)


def text_blocks(path: Path) -> Iterator[str]:
    """The text in pieces of bounded size, with every line ending as a newline and no invisible marks."""
    try:
        with _Gzip(path) if first_bytes(path).startswith(_GZIP) else path.open("rb") as binary:
            encoding = _encoding(path, binary.read1(512))
            binary.seek(0)
            file = io.TextIOWrapper(binary, encoding, "surrogateescape" if encoding == "utf-8" else "replace")
            while block := file.read(_BLOCK):
                yield plain(block)
            if isinstance(binary, _Gzip) and binary.cut_off:
                _log.warning("%s is cut off. It was read as far as it goes.", path)
    except OSError as error:
        raise unreadable(path, error) from error
    except zlib.error as error:
        raise InputError(f"Cannot unpack {path}: {error}.") from error


def check_lengths(path: Path, first: int, lines: list[str]) -> None:
    """Refuse any of these lines, which are numbered from `first`, that is too long."""
    if max(map(len, lines)) > MAX_LINE:
        at = next(index for index, line in enumerate(lines) if len(line) > MAX_LINE)
        raise problem(path, first + at, f"it is longer than the limit of {MAX_LINE} characters.")


def line_blocks(path: Path) -> Iterator[LineBlock]:
    """All lines. A last line without a line ending comes as a run of its own, since it may be cut off."""
    number, rest = 1, ""
    for block in text_blocks(path):
        lines = (rest + block).split("\n")
        check_lengths(path, number, lines)
        rest = lines.pop()
        if lines:
            yield number, lines, True
        number += len(lines)
    if rest:
        yield number, [rest], False


def read_text(path: Path, limit: int) -> str:
    """All of a file that may hold up to `limit` characters."""
    text = ""
    for block in text_blocks(path):
        text += block
        if len(text) > limit:
            raise InputError(f"{path} is longer than the limit of {limit} characters for such a file.")
    return text


def shown(text: str) -> str:
    """A value from a file, quoted and short enough for a message."""
    return repr(text if len(text) <= 40 else text[:40] + "…")
