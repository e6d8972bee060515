"""Reading users' tables: their containers, the kinds of their columns, and their faults."""

from pymc_csrbf.tables.advice import ColumnWarning, advise
from pymc_csrbf.tables.cells import times_in_days
from pymc_csrbf.tables.column import Column, decode, encode
from pymc_csrbf.tables.containers import as_series
from pymc_csrbf.tables.grid import Grid, is_equal, snapped
from pymc_csrbf.tables.intervals import Intervals, as_log_exposure, require_room
from pymc_csrbf.tables.kinds import as_domain, describe_column, listed_categories
from pymc_csrbf.tables.names import position_of
from pymc_csrbf.tables.observations import Observations
from pymc_csrbf.tables.partitions import Partitioned, is_partitioned
from pymc_csrbf.tables.pieces import Key, Pieces, added, listed
from pymc_csrbf.tables.reading import (
    as_target,
    as_weights,
    bare_numbers,
    new_table,
    read_rows,
)
from pymc_csrbf.tables.source import Source
from pymc_csrbf.tables.survey import read_partitioned
from pymc_csrbf.tables.table import Table
from pymc_csrbf.tables.ties import Ties
from pymc_csrbf.tables.totals import weighted_total
from pymc_csrbf.tables.training import (
    describe_and_encode,
    describe_columns,
    further_rows,
    training_table,
)

__all__ = [
    "Column",
    "ColumnWarning",
    "Grid",
    "Intervals",
    "Key",
    "Observations",
    "Partitioned",
    "Pieces",
    "Source",
    "Table",
    "Ties",
    "added",
    "advise",
    "as_domain",
    "as_log_exposure",
    "as_series",
    "as_target",
    "as_weights",
    "bare_numbers",
    "decode",
    "describe_and_encode",
    "describe_column",
    "describe_columns",
    "encode",
    "further_rows",
    "is_equal",
    "is_partitioned",
    "listed",
    "listed_categories",
    "new_table",
    "position_of",
    "read_partitioned",
    "read_rows",
    "require_room",
    "snapped",
    "times_in_days",
    "training_table",
    "weighted_total",
]
