"""Reading the rows of an estimator's fit, from memory or from Dask's partitions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pymc_csrbf.tables import (
    Column,
    Partitioned,
    Source,
    Table,
    as_log_exposure,
    as_target,
    further_rows,
    read_partitioned,
    training_table,
)

_DESCRIBING = "bounds", "atoms", "step", "categorical", "unseen"


@dataclass(frozen=True)
class Reader:
    """The settings that say what the columns are, of the estimator called `owner`."""

    owner: str
    has_target: bool
    settings: Mapping[str, Any]

    def read(self, X: Any, y: Any, by_row: Mapping[str, Any]) -> tuple[Table, Any]:
        """Return the checked table and its `Source.header`. `by_row` are the keywords of a fit."""
        if not (parts := Partitioned.of(X, y=y, **by_row)):
            source = Source.of(X)
            return self._table(None, source, y, **by_row), source.header()
        headers = []

        def describe(X: Any, **arguments: Any) -> Table:
            headers.append((source := Source.of(X)).header())
            return self._table(None, source, **arguments)

        listed = self.settings.get("categorical")
        table = read_partitioned(parts, None if listed is False else listed, describe, self._table)
        if table.whole and any(
            by_row.get(x) is not None for x in ("censoring", "event", "interval_end")
        ):
            # The sample may have missed the few rows that are not exact.
            table = replace(table, ends=table.take().with_ends().ends)
        return table, headers[0]

    def _table(
        self, kinds: Sequence[Column] | None, X: Any, y: Any, exposure: Any = None, **by_row: Any
    ) -> Table:
        """Describe the columns, unless their `kinds` are known, and encode the rows."""
        source, by_row["holes"] = Source.of(X), self.settings["missing"] == "marginalize"
        target = as_target(y, len(source), self.owner) if self.has_target else None
        if kinds is None:
            own = {name: self.settings[name] for name in _DESCRIBING if name in self.settings}
            table = training_table(source, target, **by_row, **own)
        else:
            given = kinds if exposure is None else (*kinds[:-2], kinds[-1])
            table = further_rows(given, source, target, **by_row)
        if exposure is None:
            return table
        return table.with_input(as_log_exposure(exposure, len(source)), Column("exposure"))
