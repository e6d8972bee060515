"""What the six public distributions have in common, so that no caller need ask which it holds."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from pymc_csrbf.stats.inputs import Inputs
from pymc_csrbf.stats.marginal import log_marginals
from pymc_csrbf.stats.outcome import Outcome
from pymc_csrbf.stats.warp import Member
from pymc_csrbf.tables import Column, Observations


class Distribution:
    """An average of `members`, on the values that `outcome` allows, given `inputs`.

    Attributes
    ----------
    members : tuple of Member
        A plain mixture is its own only member.
    outcome : Outcome
        The bounds, grid and atoms of a scalar. A joint distribution has none.
    inputs : Inputs
        The columns that are given. Only a conditional has any.
    modelled : Inputs
        The names and types of the other columns, where a fit recorded them.
    is_plain : bool
        Whether it is one mixture in the data's units, whose `parameters` a PyMC family takes.
    """

    is_conditional: ClassVar[bool] = False
    is_joint: ClassVar[bool] = False
    is_plain: ClassVar[bool] = False
    members: tuple[Member, ...]
    outcome = Outcome()
    inputs = Inputs(())
    modelled = Inputs(())
    gated = False

    @property
    def columns(self) -> list[Column]:
        """The columns of its rows, with a conditional's target last."""
        own = self.modelled.columns
        if self.is_joint:
            return list(own or map(Column, range(len(self.members[0].warps))))
        last = self.outcome.column
        last = replace(last, dtype=own[0].dtype, whole_days=own[0].whole_days) if own else last
        return [*self.inputs.given, replace(last, is_target=self.is_conditional)]

    def _points(self, x: Any) -> np.ndarray:
        """Return rows (..., d) of a joint distribution, by name where both have names."""
        return (self.modelled if self.modelled.columns else Inputs(self.columns)).read(x, "x")

    def _inputs_beside(self, target: int) -> Inputs:
        """Return the columns of a joint distribution without one of them."""
        columns = self.columns
        del columns[target]
        if not self.modelled.named:
            columns = [replace(column, name=j) for j, column in enumerate(columns)]
        return Inputs(columns, self.modelled.named)

    def at_rows(self, rows: np.ndarray) -> Any:
        """Return the distribution given encoded inputs (..., p); itself, if it takes none."""
        return self

    def values_in(self, rows: np.ndarray) -> np.ndarray:
        """Return the part of `rows` (n, d) that is not given: (n,) for a scalar, else all."""
        return rows if self.is_joint else rows[:, -1]

    def scores(self, observed: Observations) -> np.ndarray:
        """Return the log-likelihood of each row; shape (n,)."""
        at, holes = self.at_rows(observed.X), np.isnan(self.values_in(observed.values))
        if not holes.any():
            return at.logpdf(observed.values) if self.is_joint else at._scores(observed)
        result, holed = np.zeros(len(observed)), holes.reshape(len(holes), -1).any(axis=1)
        result[~holed] = self.scores(observed[~holed])
        if self.is_joint:
            result[holed] = log_marginals(self.members, observed.values[holed])
        return result


def members_of(density: Distribution) -> tuple[Member, ...]:
    """Return the members of any density; a plain one is its own only member."""
    return density.members
