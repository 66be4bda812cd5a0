"""A result: the tables of one settlement, and the record of how they came about."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from os import PathLike

import polars as pl

from fastsettle.errors import InputError, unknown
from fastsettle.ledger.statement import in_words, totals_by
from fastsettle.markets.contract.no_awards import NO_AWARDS, NoAwardsError
from fastsettle.markets.registry import get_market
from fastsettle.rules import Rules, described
from fastsettle.storage.run import Run
from fastsettle.support.display import ROWS_SHOWN, Summary, counted
from fastsettle.support.forks import check_fork
from fastsettle.tables.readers.limits import reading


class Result:
    """What `settle` and `load_result` return. A stored table is read when it is first used."""

    def __init__(self, tables: Mapping[str, pl.DataFrame | pl.LazyFrame], run: Run) -> None:
        self._tables = dict(tables)
        self._run = run

    @property
    def rules(self) -> Rules:
        return self._run.rules

    @property
    def market(self) -> str:
        return self.rules.market

    @property
    def auctions(self) -> pl.DataFrame:
        """One row for each auction."""
        return self.table("auctions")

    @property
    def awards(self) -> pl.DataFrame:
        """One row for each offer or given award, in input order."""
        return self.table("awards")

    @property
    def amounts(self) -> pl.DataFrame:
        """One row for each auction and QSE, with every determinant."""
        return self.table("amounts")

    @property
    def statement(self) -> pl.DataFrame:
        """One row for each QSE. A payment is negative and a charge positive."""
        return self.table("statement")

    @property
    def tables(self) -> tuple[str, ...]:
        """The names of the four tables, and of any that the market adds."""
        return tuple(self._tables)

    def table(self, name: str) -> pl.DataFrame:
        table = self._stored(name)
        if isinstance(table, pl.LazyFrame):
            check_fork()
            with reading(f"table {name!r} of the result"):
                table = self._tables[name] = table.collect()
        return table

    def scan(self, name: str) -> pl.LazyFrame:
        """A table, without loading it."""
        check_fork()
        return self._stored(name).lazy()

    def statement_by(self, span: str) -> pl.DataFrame:
        """Each QSE's totals by "contract_period" (ERS and EILS), or by "day" or "month"."""
        spans = get_market(self.market).time.statement_spans
        if span not in spans:
            raise unknown(f"span for {self.market}:", span, spans)
        return totals_by(self.scan("amounts"), spans[span].alias(span), pl.col("qse")).collect()

    def write(self, path: str | PathLike[str], format: str = "parquet") -> None:
        """Save as "parquet", "csv" or "xlsx", whole or not at all, so that `load_result` opens it."""
        from fastsettle.storage.result_writing import write_result  # a result in memory is spared the file formats

        write_result({name: self.scan(name) for name in self.tables}, self._run, path, format)

    def _stored(self, name: str) -> pl.DataFrame | pl.LazyFrame:
        if name == "awards" and name not in self._tables:
            raise NoAwardsError(NO_AWARDS)
        if name not in self._tables:
            raise unknown("table", name, self._tables)
        return self._tables[name]

    def __reduce__(self) -> tuple[object, ...]:
        """A stored table holds its file open, which cannot be pickled."""
        run = replace(self._run, fingerprints=partial(dict, self._run.fingerprints()))
        return Result, ({name: self.table(name) for name in self._tables}, run)

    def _summary(self) -> Summary:
        """Reads the statement, and no other stored table."""
        check_fork()
        title, rules = f"Result: {get_market(self.market).title}", described(self.rules)
        try:
            statement = self.statement
        except InputError as error:
            return Summary(title, [rules, str(error)])
        sizes = [
            f"{name} ({counted(table.height, 'row') if isinstance(table, pl.DataFrame) else 'on disk'})"
            for name, table in self._tables.items()
        ]
        largest = statement.sort(-pl.col("net").abs(), "qse").head(ROWS_SHOWN)
        caption = "The largest nets" if statement.height > ROWS_SHOWN else "Statement"
        lines = [in_words(statement), rules, f"Tables: {', '.join(sizes)}."]
        return Summary(title, lines, {f"{caption}, in $ (a payment is negative)": largest})

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()


def run_of(result: Result) -> Run:
    """The result's record as the layers above need it; not part of the public interface."""
    return result._run


def holds_part_of_market(result: Result) -> bool:
    """Whether the case had only some QSEs, so that the market's sums came from its table `totals`."""
    return result._run.inputs.has("totals")


def check_result(result: object) -> Result:
    if not isinstance(result, Result):
        raise InputError(
            f"This takes a Result, not {type(result).__name__}. settle(case) gives one; load_result(path) opens one."
        )
    return result
