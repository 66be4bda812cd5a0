"""What is too large to read, and what a damaged file gets."""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl

from fastsettle.errors import InputError

MAX_ZIP_DEPTH = 5
MAX_ZIP_MEMBERS = 100_000
MAX_MEMBER_BYTES = 2 * 2**30  # one packed file or workbook, which is unpacked in memory
MAX_ZIP_BYTES = 256 * 2**30  # all that one zip on disk holds, at every depth
MAX_PACKING_RATIO = 500  # tables pack 5 to 100 times; a run of one byte packs 1,000 times
RATIO_FROM_BYTES = 64 * 2**20  # a smaller file may be packed at any ratio
MAX_COLUMNS = 16_384
MAX_CELL_CHARACTERS = 2**17  # of a text file; Python's own parser stops there too
MAX_NAME_CHARACTERS = 1000  # of a column in a text file
MAX_SHEET_CELLS = 50_000_000  # a sheet is held as a full rectangle, however few cells are filled
MAX_TITLE_ROWS = 100  # above a header

_QUOTED_CHARACTERS = 200  # of a parser's own message
_OS_ERROR_IN_RUST = re.compile(r"\(os error (\d+)\)|Os \{ code: (\d+)")  # Polars passes on only its text


def check_unpacked(name: str, size: int, packed: int, limit: int = MAX_MEMBER_BYTES) -> None:
    """Refuses a file of `packed` bytes that unpacks to a `size` beyond the limits."""
    if size > limit:
        raise InputError(f"{name} unpacks to over {limit // 2**30} GiB, which is the limit. Unpack or split it.")
    if size > max(RATIO_FROM_BYTES, packed * MAX_PACKING_RATIO):
        raise InputError(
            f"{name} unpacks to over {MAX_PACKING_RATIO} times its size, which is the limit. "
            "If it really is a table, unpack it first."
        )


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turns any failure to read `name` into an InputError.

    Parsers fail on damaged bytes in every way there is, down to a panic in Rust.
    """
    try:
        yield
    except (InputError, Warning):
        raise
    except (Exception, pl.exceptions.PanicException) as error:
        if cause := _cause_outside_the_file(error):
            raise InputError(f"Cannot read {name}: {cause}.") from error
        cause = str(error).strip().partition("\n")[0][:_QUOTED_CHARACTERS] or type(error).__name__
        raise InputError(f"Cannot read {name}, which is damaged or cut short ({cause}).") from error


def _cause_outside_the_file(error: BaseException) -> str | None:
    """What keeps a sound file from being read."""
    if isinstance(error, MemoryError):
        return "there is not enough memory"
    if isinstance(error, NotImplementedError) and "compression" in str(error):
        return "it is zipped in a way that cannot be read, such as Deflate64. Save it again"
    number = error.errno if isinstance(error, OSError) else None
    if in_rust := _OS_ERROR_IN_RUST.search(str(error)[:2000]):
        number = int(in_rust[1] or in_rust[2])
        if os.name == "nt":  # where the number is not an errno
            return str(error).partition("\n")[0][:_QUOTED_CHARACTERS]
    if number in (errno.EMFILE, errno.ENFILE):
        return "too many open files. Let go of results that are no longer needed, or raise the limit (ulimit -n)"
    if isinstance(error, OSError) and error.strerror and error.filename:
        return error.strerror
    # A wrong offset within a damaged file makes a seek fail as an invalid argument.
    return os.strerror(number) if number and number != errno.EINVAL else None
