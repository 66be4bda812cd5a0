"""ERCOT's settlement statement, as the schema Statements.xsd describes it."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from functools import lru_cache
from xml.etree.ElementTree import Element, ParseError, fromstring
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from fastsettle.audit.unread import LeftOut
from fastsettle.audit.variables import Variables
from fastsettle.errors import InputError, warn
from fastsettle.tables.readers.members import Member
from fastsettle.tables.schema import HOUR_TYPE, MAX_AMOUNT, ZONE

_SECONDS_PER_HOUR = 3600
_PROLOG_BYTES = 256
_FLOAT32_LOSES_CENTS = 2**17  # dollars
_ENDING = re.compile(r"(\d\d?)(?::?(00|15|30|45))?\D*")
_COLUMNS = {"day": pl.Date, "qse": pl.String, "file": pl.String, "row": pl.Int64, "determinant": pl.String}

Valued = tuple[int | None, float | None]  # the hour's start in seconds since 1970, or None for the day; the value


@dataclass(frozen=True)
class _Document:
    name: str
    participant: str
    account_id: str
    day: date
    market_type: str
    channel: float  # which run of the day this is
    root: Element


def xml_lines(
    files: Sequence[Member], variables: Variables, *, hourly: bool, changes: bool
) -> tuple[pl.DataFrame, list[LeftOut]]:
    """A long table, in which `row` counts a file's charge types; and the runs whose changes it lacks."""
    documents = [_document(file) for file in files]
    latest = _latest(documents)
    used = {document.name for document in latest}
    left_out = [
        LeftOut(f"{document.name} bills a change too, but only a day's last run is read.", may_change_lines=True)
        for document in documents
        if changes and document.channel > 1 and document.name not in used
    ]
    rows = []
    for document in latest:
        head = document.day, document.participant, document.name
        for number, charge in enumerate(document.root.iterfind("DataSection/ChargeType"), 1):
            code = _text(charge, "AmountCode", f"{document.name}, charge type {number}")
            plain = re.sub("(?i)BILLAMT$", "AMT", code)  # ERCOT's name for the part that one run bills
            known = variables.find(plain) is not None
            place = f"{document.name}, {code}"
            values = _values(charge, document, place, hourly, changes) if known else [(None, _total(charge, document))]
            for hour, value in values:
                is_float32 = hour is None and _is_float32(charge, value)
                rows.append((*head, number, plain if known else code, hour, value, is_float32))
    if not rows:
        raise InputError(f"{files[0].name} has no ChargeType, so there is nothing to reconcile.")
    frame = pl.DataFrame(
        rows, _COLUMNS | {"hour": pl.Int64, "value": pl.Float64, "is_float32": pl.Boolean}, orient="row"
    )
    frame = frame.with_columns((pl.col("hour") * 10**6).cast(HOUR_TYPE)) if hourly else frame.drop("hour")
    return frame, left_out


def _is_float32(charge: Element, dollars: float | None) -> bool:
    """Whether a large amount is printed as the schema's 32-bit float would be, and not to the cent."""
    if dollars is None or abs(dollars) < _FLOAT32_LOSES_CENTS:
        return False
    narrow = np.float32(dollars)
    for element in (*charge.iterfind("BillingDetails/Amount"), *charge.iterfind("BillingDetails/BillAmount")):
        written = (element.text or "").strip()
        if (
            re.fullmatch(r"[-+]?[\d.]+(?:[eE][-+]?\d+)?", written)
            and written.count(".") < 2
            and float(written) == dollars
        ):
            if re.search(r"\.\d\d$", written):  # a float's shortest form may have two decimals too
                return Decimal(written) == Decimal(str(narrow)) and not written.endswith("0")
            return dollars in (float(str(narrow)), float(narrow), float(f"{narrow:.9g}"))
    return False


def _document(file: Member) -> _Document:
    try:
        root = _parsed(file.content())
    except DefusedXmlException:
        raise InputError(
            f"{file.name} has a DOCTYPE, which a statement has no use for. Entities are never expanded."
        ) from None
    except (ParseError, LookupError, ValueError) as error:
        raise InputError(f"Cannot read {file.name}, which is not well-formed XML ({error}).") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    account = root.find("AccountSection")
    if root.tag != "Statement" or account is None:
        raise InputError(f"{file.name} is not an ERCOT statement: it must be a <Statement> with an <AccountSection>.")
    written = _text(account, "OperatingDay", file.name)
    try:
        day = datetime.strptime(written, "%m/%d/%Y").date() if "/" in written else date.fromisoformat(written)
    except ValueError:
        raise InputError(f"{file.name}: OperatingDay is {written!r}, but must be a date such as 01/30/2025.") from None
    participant, kind = _text(account, "ParticipantName", file.name), account.findtext("MarketType", "").strip()
    account_id = account.findtext("AccountID", "").strip()
    return _Document(file.name, participant, account_id, day, kind, _number(account, "Channel", file.name) or 0, root)


def _parsed(content: bytes) -> Element:
    """An entity needs a DOCTYPE, and that must come before the root. So the slow, guarded parser need go no further."""
    start = _Start()
    guard = DefusedXMLParser(target=start, forbid_dtd=True)
    for at in range(0, len(content), _PROLOG_BYTES):
        guard.feed(content[at : at + _PROLOG_BYTES])
        if start.reached:
            return fromstring(content)
    guard.close()
    return fromstring(content)


class _Start:
    reached = False

    def start(self, *_: object) -> None:
        self.reached = True

    def close(self) -> None:
        pass


def _latest(documents: list[_Document]) -> list[_Document]:
    latest: dict[tuple[str, date, str], _Document] = {}
    for document in sorted(documents, key=lambda document: document.channel):
        key = document.participant, document.day, document.market_type
        if key in latest and latest[key].account_id.lstrip("0") != document.account_id.lstrip("0"):
            raise InputError(
                f"{latest[key].name} and {document.name} are for two accounts of {document.participant!r}: AccountID "
                f"{latest[key].account_id!r} and {document.account_id!r}. Reconcile each with its own QSE."
            )
        if key in latest and latest[key].channel == document.channel:
            raise InputError(f"{latest[key].name} and {document.name} are the same run of {document.day}. Keep one.")
        if key in latest:
            warn(f"{latest[key].name} was left out, since {document.name} is a later run of {document.day}.")
        latest[key] = document
    return sorted(latest.values(), key=lambda document: (document.day, document.name))


def _values(charge: Element, document: _Document, place: str, hourly: bool, changes: bool) -> list[Valued]:
    """Amount and the intervals are to date; BillAmount is the change since the run before."""
    amount, billed = (_detail(charge, document, name) for name in ("Amount", "BillAmount"))
    if changes:
        if billed is None:
            raise InputError(f"{place} has no BillAmount, which is the change. Reconcile it without an earlier result.")
        return [(None, billed)]
    intervals = charge.findall("Interval")
    if amount is None and not intervals and billed is not None:
        if document.channel > 1:
            raise InputError(f"{place} has only BillAmount, the change since an earlier run. Give that run's result.")
        amount = billed
    whole_day = len(intervals) == 1 and _number(charge, "NumberOfIntervals", place) == 1 and _ends_day(intervals[0])
    if hourly and intervals and not whole_day:
        return [*_by_hour(intervals, document.day, place), *([] if amount is None else [(None, amount)])]
    if amount is None and intervals:
        amount = math.fsum(_value(interval, place) for interval in intervals)
    return [(None, amount or 0.0)] if amount is not None else []


def _total(charge: Element, document: _Document) -> float | None:
    amount = _detail(charge, document, "Amount")
    intervals = charge.findall("Interval")
    if amount is None and intervals:
        return math.fsum(_value(item, document.name) for item in intervals)
    return _detail(charge, document, "BillAmount") if amount is None else amount


def _detail(charge: Element, document: _Document, name: str) -> float | None:
    """A figure of this run. The details of earlier runs may stand beside it."""
    place = f"{document.name}, {charge.findtext('AmountCode')}"
    runs = [(_number(item, "SaveChannel", place) or 0, item) for item in charge.iterfind("BillingDetails")]
    channels = {channel for channel, _ in runs}
    own = document.channel if document.channel in channels else max(channels, default=0)
    figures = {_number(item, name, place) for channel, item in runs if channel == own} - {None}
    if len(figures) > 1:
        raise InputError(f"{place} has several BillingDetails of channel {own:g}, which disagree on {name}.")
    return figures.pop() if figures else None


def _by_hour(intervals: list[Element], day: date, place: str) -> list[Valued]:
    """Quarter hours add up to their hour."""
    first, endings = _hours_of(day)
    intervals = sorted(intervals, key=lambda interval: _position(interval, place))
    if len(endings) != 24 and len(intervals) in (len(endings), 4 * len(endings)):
        # The days on which the clocks change are labelled in many ways, but a full list needs no labels.
        places = [at * len(endings) // len(intervals) for at in range(len(intervals))]
    else:
        places = list(_labelled(intervals, endings, place))
    sums: dict[int, float] = {}
    for at, interval in zip(places, intervals, strict=True):
        sums[at] = sums.get(at, 0.0) + _value(interval, place)
    return [(first + at * _SECONDS_PER_HOUR, value) for at, value in sums.items()]


def _labelled(intervals: list[Element], endings: tuple[int, ...], place: str) -> Iterator[int]:
    """Each interval's hour of the day, from 0."""
    seen = set()
    for interval in intervals:
        label = _text(interval, "IntervalEnding", place)
        parts = _ENDING.fullmatch(label)
        minutes = (int(parts[1]) * 60 + int(parts[2] or 0) or 24 * 60) if parts else 0
        ending = -(-minutes // 60)
        if ending not in endings:
            raise InputError(f"{place}: IntervalEnding is {label!r}, which is not the end of an interval of that day.")
        twice = endings.count(ending) == 2
        again = (minutes, False) in seen or (twice and _position(interval, place) in (3, 9, 10, 11, 12))
        if (minutes, again) in seen or (again and not twice):
            raise InputError(f"{place} has the interval ending {label} twice.")
        seen.add((minutes, again))
        yield endings.index(ending) + again


@lru_cache(maxsize=8)
def _hours_of(day: date) -> tuple[int, tuple[int, ...]]:
    """When the day starts, in seconds since 1970, and its hours ending in order."""
    zone = ZoneInfo(ZONE)
    start = datetime.combine(day, time(), zone).astimezone(UTC)
    starts = ((start + timedelta(hours=at)).astimezone(zone) for at in range(25))
    return int(start.timestamp()), tuple(local.hour + 1 for local in starts if local.date() == day)


def _ends_day(interval: Element) -> bool:
    return interval.findtext("IntervalEnding", "").strip() in ("24:00", "00:00", "23:59", "")


def _position(interval: Element, place: str) -> int:
    written = interval.get("NUM", "").strip()
    if not (written.isdecimal() and len(written) < 9):
        raise InputError(f"{place}: an Interval's NUM is {written!r}, but must be a whole number.")
    return int(written)


def _value(interval: Element, place: str) -> float:
    value = _number(interval, "IntervalValue", place)
    if value is None:
        raise InputError(f"{place}: interval {interval.get('NUM')} has no IntervalValue.")
    return value


def _text(parent: Element, name: str, place: str) -> str:
    text = parent.findtext(name, "").strip()
    if not text:
        raise InputError(f"{place} has no {name}.")
    return text


def _number(parent: Element, name: str, place: str) -> float | None:
    text = parent.findtext(name, "").strip()
    try:
        value = float(text) if text else None
    except ValueError:
        value = math.nan
    if value is not None and not abs(value) <= MAX_AMOUNT:
        raise InputError(f"{place}: {name} is {text!r}, but must be a number such as -1250.5.")
    return value
