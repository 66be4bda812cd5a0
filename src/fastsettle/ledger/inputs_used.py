"""The record of which tables and columns a settlement read."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class InputsUsed:
    """Which tables and columns a case had. An explanation learns from it whether a charge went by load, for one."""

    columns: Mapping[str, tuple[str, ...] | None]  # by table; None where only the table was recorded

    def has(self, table: str, column: str | None = None) -> bool:
        """Whether the case had this table, with this column. Where columns were not recorded, it may have had any."""
        if table not in self.columns:
            return False
        columns = self.columns[table]
        return column is None or columns is None or column in columns
