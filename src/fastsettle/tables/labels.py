"""The words with which people and programs label a row of sums."""

import re
from collections.abc import Collection
from enum import IntEnum

import polars as pl


class Label(IntEnum):
    """How plainly a name says that its row is a sum."""

    NONE = 0
    WHOLE = 1  # it names the whole, as `ERCOT` does, which may also stand for the rest of the market
    TOTAL = 2


_TOTAL_WORDS = frozenset(
    "total totals subtotal subtotals grandtotal sum sums totale totales totaal totaux gesamt gesamtsumme "  # noqa: SIM905
    "gesamtergebnis insgesamt summe zwischensumme somme suma soma somma summa razem toplam итого всего "
    "合计 总计 小计 合計 総計 小計 합계".split()
)
_WHOLE_WORDS = frozenset(
    {
        "overall",
        "ercot",
        "system",
        "market",
        "aggregate",
        "combined",
        "portfolio",
        "both",
        "together",
        "everyone",
        "everything",
        "summary",
        "tot",
        "ttl",
    }
)
_ALL = "all"
_FILLERS = frozenset(
    "grand sub sous general net of for the wide load mw mwh amount qse qses resource resources unit units "  # noqa: SIM905
    "awards offers rows hour hours hourly he day daily rrs ecrs reg up down regup regdn non spin nspin ers".split()
)
_FIRM_WORDS = frozenset(
    "power energy energies electric gas solar wind retail trading utilities inc llc lp ltd co corp company".split()  # noqa: SIM905
)
_WORD = re.compile(r"[^\W_]+")
_STEMS = {_ALL, *_WHOLE_WORDS, *_TOTAL_WORDS}
# A search for `tot` finds `subtotal` too.
_SHORTEST_STEMS = [stem for stem in _STEMS if not any(other in stem for other in _STEMS - {stem})]
_FEW_NAMES = 2000  # up to here, Python searches names in less time than Polars takes to start


def label_of(name: str, qses: Collection[str] = ()) -> Label:
    """How plainly a name says that its row is a sum. A QSE's name within it is passed over.

    `Subtotal`, `North Total`, `Sum of MW` and `Total QSE_A` are labels. `Total Power` and `SUM_1` are names.
    """
    without_qses = " ".join(part for part in name.split() if part == name or part not in qses)
    words = _WORD.findall(without_qses.lower())
    if " " in name:  # a date or a count may follow a label
        words = [word for word in words if not word.removeprefix("he").isdigit()]
    if not words:
        return Label.NONE
    if words[-1] in _TOTAL_WORDS and " " in name:
        return Label.TOTAL
    if words[0] in _TOTAL_WORDS and words[1:2] in (["of"], ["for"]):
        return Label.TOTAL
    key_words = set(words) - _FILLERS
    if not key_words or not key_words <= {_ALL, *_TOTAL_WORDS, *_WHOLE_WORDS}:
        return Label.WHOLE if words[-1] in _TOTAL_WORDS else Label.NONE  # `QSE_A_TOTAL` may also be an id
    return Label.WHOLE if key_words <= _WHOLE_WORDS else Label.TOTAL


def is_a_firms_name(name: str) -> bool:
    """Whether a phrase ends as the name of a company does, such as `Total Power`."""
    words = _WORD.findall(name.lower())
    return len(words) > 1 and words[-1] in _FIRM_WORDS


def starts_like_a_total(text: str) -> bool:
    """Whether the first word is one for a total. That holds for `Total Power` too, so use it where no name belongs."""
    first = _WORD.search(text.lower())
    return first is not None and first[0] in _TOTAL_WORDS


def may_be_labels(names: pl.Series) -> list[int]:
    """The places of the names that are worth the time of `label_of`."""
    if len(names) > _FEW_NAMES:
        return names.str.contains(f"(?i){'|'.join(_SHORTEST_STEMS)}").arg_true().to_list()
    listed = names.to_list()
    all_names = "\n".join(listed).lower()
    stems = [stem for stem in _SHORTEST_STEMS if stem in all_names]
    if not stems:
        return []
    return [place for place, name in enumerate(map(str.lower, listed)) if any(stem in name for stem in stems)]
