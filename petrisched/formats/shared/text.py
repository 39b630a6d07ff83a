"""The one place where a user's file becomes bytes, and bytes become text."""

from __future__ import annotations

import codecs
import re
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from petrisched.errors import LimitError, ModelError
from petrisched.formats.shared.code_pages import guess_text

MAX_FILE_BYTES = 64 * 2**20
MAX_TEXT_LENGTH = 4 * 2**20
"""For TOML and rows of numbers, which are parsed in Python and so at about a megabyte a second."""
_LONGEST_MESSAGE = 600

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}") from None
    except ValueError:
        raise ModelError(f"cannot read {str(path)!r}: no file can have that name") from None
    if len(data) > MAX_FILE_BYTES:
        raise LimitError(f"{path} is larger than the limit of {MAX_FILE_BYTES // 2**20} MB for a model; split it")
    return data


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if data[:2].count(0) == 1:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return None


def is_binary(data: bytes) -> bool:
    """Whether it starts like a picture, an archive or a program. Zero bytes at the end only show a cut."""
    head = data[:1024].rstrip(b"\0").decode(marked_encoding(data) or "latin-1", errors="ignore")
    return head.startswith("%PDF") or len(re.findall(r"[\x00-\x08\x0e-\x19]", head)) > max(2, len(head) / 50)


def decode(data: bytes, path: Path, declared: str | None = None) -> str:
    """Text with plain line ends. `declared` is an encoding that the file names; a byte-order mark outranks it."""
    return plain_line_ends(decode_as_saved(data, path, declared))


def plain_line_ends(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def decode_as_saved(data: bytes, path: Path, declared: str | None = None) -> str:
    encoding = marked_encoding(data) or declared
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ModelError(f"{path}: unknown encoding {encoding!r}; save the file as UTF-8") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding is not None or b"\0" in data:
            raise ModelError(
                f"{path}, line {line}: not text in {encoding or 'UTF-8'}; save the file as UTF-8"
            ) from None
        # Only names can hold such bytes, so a wrong guess changes no number.
        text, guess = guess_text(data)
        word = re.search(r"[A-Za-z]{0,20}[^\x00-\x7f]{1,20}[A-Za-z]{0,20}", text[max(error.start - 20, 0) :])
        example = f", which gives {word[0]!r}" if word else ""
        warnings.warn(f"{path}, line {line}: not UTF-8; reading it as {guess}{example}", stacklevel=2)
    if text.endswith("\0\0"):
        raise ModelError(f"{path}: it ends in zero bytes, so it is no text or was not written to its end")
    return _without_backticks(text.rstrip("\x1a").lstrip("\ufeff"))


def _without_backticks(text: str) -> str:
    """Without the code fence that comes along when a file is copied from a manual. Lines keep their numbers."""
    if (opening := re.match(r"```\w*(?=[\r\n])", text)) and (body := text.rstrip()).endswith(("\n```", "\r```")):
        return body[opening.end() : -3]
    return text


def composed(text: str) -> str:
    """Accents joined to their letters, so that names that look alike are equal."""
    if text.isascii():
        return text
    # In short pieces, since the time to sort a run of accents grows with its square.
    return re.sub(r"[A-Za-z]?[^\x00-\x7f]{1,200}", lambda piece: unicodedata.normalize("NFC", piece[0]), text)


def require_short(text: str, path: Path) -> None:
    if len(text) > MAX_TEXT_LENGTH:
        raise LimitError(f"{path} is larger than the limit of {MAX_TEXT_LENGTH // 2**20} MB for its format; split it")


def warn_of_open_end(text: str, path: Path) -> None:
    """For formats without a closing mark, in which a cut turns 25 into 2."""
    if text and not text.endswith("\n"):
        last, ending = text.count("\n") + 1, text[-20:].rpartition("\n")[2]
        warnings.warn(
            f"{path}, line {last}: the file may be cut short, since no line end follows {ending!r}",
            stacklevel=2,
        )


def check_version(found: object, newest: int, place: object) -> None:
    if isinstance(found, bool) or not isinstance(found, int | float) or not found >= 1 or found % 1:
        raise ModelError(f"{place}: the format version must be a whole number such as {newest}, not {found!r}")
    if found > newest:
        raise ModelError(
            f"{place}: this petrisched reads up to format version {newest}, not {str(found).removesuffix('.0')};"
            " upgrade it"
        )


@contextmanager
def naming(path: object) -> Iterator[None]:
    """An error from the block starts with the file's name, and does not quote pages of the file."""
    try:
        yield
    except (ModelError, LimitError) as error:
        message = (
            str(error)
            if re.match(rf"(cannot read )?{re.escape(str(path))}[:, /\\]", str(error))
            else f"{path}: {error}"
        )
        if len(message) > (kept := len(str(path)) + _LONGEST_MESSAGE) + 200:
            message = f"{message[:kept]} … {message[-150:]}"
        raise (ModelError if isinstance(error, ModelError) else LimitError)(message) from error.__cause__
    except RecursionError:
        raise LimitError(f"{path}: it is nested too deeply") from None
