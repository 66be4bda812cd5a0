"""Joins the pages of a reply. A page may end within a curve or a resource's offers, so none is read alone."""

import hashlib
from collections import defaultdict
from dataclasses import dataclass, field

import polars as pl

from fastsettle.ercot.replies import ReplyPage
from fastsettle.errors import InputError, listing, refusal


@dataclass(eq=False)
class _Answer:
    """The pages of one request that have come so far."""

    name: str  # of the first to come
    frames: dict[int, pl.DataFrame] = field(default_factory=dict)
    last_number: int | None = None

    @property
    def is_whole(self) -> bool:
        return len(self.frames) == self.last_number == max(self.frames)


class PageJoiner:
    """Holds the pages of each request until all of them have come."""

    def __init__(self) -> None:
        self._unfinished: dict[str, list[_Answer]] = defaultdict(list)
        self._seen: set[tuple[ReplyPage, bytes]] = set()

    def add(self, name: str, page: ReplyPage, frame: pl.DataFrame) -> tuple[str, pl.DataFrame] | None:
        """Take a page, and return the whole answer with its name if that completes it. A repeated page counts once."""
        identity = (page, hashlib.sha256(frame.write_csv().encode()).digest())
        if identity in self._seen:
            return None
        self._seen.add(identity)
        answer = self._answer_lacking(page, name)
        answer.frames[page.number] = frame
        answer.last_number = page.last_number or answer.last_number
        if not answer.is_whole:
            return None
        self._unfinished[page.request].remove(answer)
        rows = pl.concat([answer.frames[number] for number in sorted(answer.frames)], how="vertical_relaxed")
        if page.total_rows not in (None, rows.height):
            raise InputError(
                f"{answer.name}: the reply has {page.total_rows:,} records, but its pages hold {rows.height:,}. "
                "Fetch it again, or remove `_meta` if rows were left out on purpose."
            )
        whole_name = answer.name if len(answer.frames) == 1 else f"{answer.name} with its other pages"
        return whole_name, rows

    def _answer_lacking(self, page: ReplyPage, name: str) -> _Answer:
        """The first answer to the page's request that lacks this page, or else a new one.

        So requests that their replies do not tell apart are filled in the order in which their pages come.
        """
        answers = self._unfinished[page.request]
        for answer in answers:
            if page.number not in answer.frames:
                return answer
        answers.append(_Answer(name))
        return answers[-1]

    def check_whole(self) -> None:
        """Refuse every answer that still lacks a page."""
        faults = [_missing_pages_fault(answer) for answers in self._unfinished.values() for answer in answers]
        if faults:
            raise refusal(faults)


def _missing_pages_fault(answer: _Answer) -> str:
    given = listing(sorted(answer.frames))
    pages = "several" if answer.last_number is None else f"{answer.last_number:,}"
    return (
        f"{answer.name} is part of a reply of {pages} pages, of which only these were given: {given}. Give every page."
    )
