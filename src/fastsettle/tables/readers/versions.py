"""What the names of files and sheets say of them: that one is set aside, a version of another, or of one product."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from fastsettle.tables.header import words_of
from fastsettle.tables.readers.members import TABLE_SUFFIXES

_SET_ASIDE = frozenset({"old", "backup", "bak", "orig", "draft", "archive", "unused"})
_NEWER = frozenset({"corrected", "correction", "corrections", "revised", "updated", "new", "latest", "final", "fixed"})
_COPY_NUMBER = re.compile(r"\(\d+\)")  # `july (1).csv`
_VERSION_MARK = re.compile(
    rf"\b(?:(?:v|ver|version|rev) \d+|copy(?: of| \d+)?|final|original|archived|{'|'.join(sorted(_SET_ASIDE))})\b"
)
_SUFFIX = re.compile(rf"(?:{'|'.join(map(re.escape, sorted(TABLE_SUFFIXES)))})\b", re.I)
# ERCOT's kinds of one service. A resource may hold equal MW of two of them in one hour.
_PRODUCT = re.compile(r"\b(?:rrs ?)?([pfu]fr)\b|\b(ecrs ?[sm])d?\b|\b(offec)\b")


class _Name(NamedTuple):
    """A part's name, with its folders, taken apart."""

    words: tuple[str, ...]  # less suffixes and marks of a version
    set_aside_words: tuple[str, ...]
    products: frozenset[str]


@lru_cache(maxsize=4096)
def _parsed(name: str) -> _Name:
    words = words_of(_SUFFIX.sub("", _COPY_NUMBER.sub("", name)))
    text = " ".join(words)
    return _Name(
        words=tuple(_VERSION_MARK.sub("", text).split()),
        set_aside_words=tuple(word for word in words if word in _SET_ASIDE),
        products=frozenset("".join(groups).replace(" ", "") for groups in _PRODUCT.findall(text)),
    )


def says_set_aside(name: str) -> bool:
    """Whether a name says that its file or sheet does not count, as `awards old.csv` and `awards.csv.bak` do."""
    return name.endswith("~") or not _SET_ASIDE.isdisjoint(re.findall("[a-z]+", name.lower()))


def says_version(name: str) -> bool:
    """Whether a name has a mark such as `v1` or `original`."""
    return bool(_VERSION_MARK.search(" ".join(words_of(name))))


def says_newer(name: str) -> bool:
    """Whether a name says that its rows take the place of others, as `prices_corrected` and `load (1)` do."""
    return bool(_COPY_NUMBER.search(name)) or not _NEWER.isdisjoint(words_of(name))


def says_product(name: str) -> bool:
    return bool(_parsed(name).products)


def are_of_other_products(one: str, other: str) -> bool:
    """Whether each name has a product that the other lacks, as `july_pfr.csv` and `july_ffr.csv` do."""
    products = _parsed(one).products
    other_products = _parsed(other).products
    return bool(products) and bool(other_products) and products.isdisjoint(other_products)


def are_marked_as_versions(one: str, other: str) -> bool:
    """Whether two names differ only in marks such as `(1)` or `v2`, or only one of them is set aside."""
    first = _parsed(one)
    second = _parsed(other)
    differ_in_setting_aside = first.set_aside_words != second.set_aside_words
    return first.words == second.words or (differ_in_setting_aside and not are_of_other_products(one, other))


def is_one_an_extension(one: str, other: str) -> bool:
    """Whether one name is the other with more words, none a product's, as `july fixed.csv` is of `july.csv`."""
    if one.endswith("]") or other.endswith("]"):  # `awards[1]` is our own name for a frame, and tells nothing
        return False
    first = _parsed(one)
    second = _parsed(other)
    shorter, longer = sorted((first.words, second.words), key=len)
    words_left = iter(longer)  # each search goes on from the last find, so the words must come in order
    return first.products == second.products and all(word in words_left for word in shorter)


def may_hold_versions(names: Sequence[str]) -> bool:
    """A first test for the two above, which spares comparing every pair of names and any of their rows."""
    parsed = [_parsed(name) for name in names]
    if len({name.set_aside_words for name in parsed}) > 1:
        return True
    names_by_word: dict[str, set[int]] = {}
    for position, name in enumerate(parsed):
        for word in name.words:
            names_by_word.setdefault(word, set()).add(position)
    for position, name in enumerate(parsed):
        rarest_word_names = min((names_by_word[word] for word in name.words), key=len, default=range(len(names)))
        sharing = (other for other in rarest_word_names if other != position)
        if any(is_one_an_extension(names[position], names[other]) for other in sharing):
            return True
    return False
