"""The interface between the loop over K and a fitting method."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from pymc_csrbf.fitting.problem import Problem
from pymc_csrbf.stats import Mixture, Structure
from pymc_csrbf.tables import Pieces

CRITERIA = ("bic", "aic", "nll")


def count_parameters(k: int, d: int, covariance_type: str) -> int:
    """Return the free parameters of `k` components; the paper's K(d + 2) - 1 for round ones."""
    sizes = {"spherical": 1, "diag": d, "full": d * (d + 1) // 2}
    return k * (1 + d + sizes[covariance_type]) - 1


def criterion_value(criterion: str, log_likelihood: float, n_parameters: float, n: float) -> float:
    """Return BIC, AIC or the negative log-likelihood; lower is better."""
    if criterion == "nll":
        return -log_likelihood
    return n_parameters * (float(np.log(n)) if criterion == "bic" else 2.0) - 2.0 * log_likelihood


@dataclass(frozen=True)
class Candidate:
    """One fitted mixture.

    Attributes
    ----------
    method : FittingMethod
        What fitted it, whose problem has its units.
    mixture : Mixture
        Its shares sum to 1.
    structure : Structure
    covariance_type : str
    n_parameters : float
    log_likelihood : float
        Of the training rows, unpenalised and in the data's units.
    state : object
        Whatever the method wants back in `FittingMethod.fit` or `FittingMethod.attributes`.
    """

    method: "FittingMethod"
    mixture: Mixture
    structure: Structure
    covariance_type: str
    n_parameters: float
    log_likelihood: float
    state: Any = None

    @property
    def n_components(self) -> int:
        """The number of fitted components."""
        return self.structure.n_fitted


class FittingMethod(ABC):
    """A way to fit a mixture with a given number of components.

    One instance serves one call of an estimator's ``fit``. With ``n_jobs`` it is pickled and its
    `fit` runs in other processes or threads, so `fit` must depend on its arguments alone.

    Parameters
    ----------
    problem : Problem
    settings : mapping
        The estimator's constructor arguments, already checked.
    """

    #: Whether `fit` builds on `previous`, so that even a fixed K is reached one step at a time.
    grows: ClassVar[bool] = False
    #: A size that gains less log-likelihood than this, net of the criterion's charge, is a miss.
    least_gain = 0.0
    #: Whether `fit` may run outside the calling thread.
    parallel: ClassVar[bool] = True

    def __init__(self, problem: Problem, settings: Mapping[str, Any]) -> None:
        self.problem = problem
        self.settings = settings

    @abstractmethod
    def fit(self, k: int, rng: np.random.Generator, previous: Candidate | None) -> list[Candidate]:
        """Fit `k` components from one random start; return a candidate for each shape tried.

        `previous` is the best candidate of a neighbouring size, if there is one.
        """

    def rivals(self, best: Candidate) -> list["FittingMethod"]:
        """Return other methods that are worth a search, given the `best` candidate of this one."""
        return []

    def refine(self, candidate: Candidate, pieces: Pieces) -> Candidate:
        """Return the selected candidate, improved by work that the losers are not worth."""
        return candidate

    def attributes(self, candidate: Candidate) -> dict[str, Any]:
        """Return further fitted attributes for the selected candidate, such as ``idata_``."""
        return {}

    def candidate(self, fitted: Mixture, state: Any = None) -> Candidate:
        """Add the cover to round components whose shares sum to 1, and score the result.

        A component narrower than the recording step is widened to it, so that no spike can win.
        """
        problem, k = self.problem, len(fitted)
        epsilon = np.minimum(fitted.whitening[:, 0, 0], 1.0 / problem.least_radii.max())
        mixture = problem.covered(Mixture.round(fitted.w, fitted.centers, epsilon))
        n_parameters = count_parameters(k, problem.d, "spherical")
        log_likelihood = problem.log_likelihood(mixture)
        structure = Structure((k,), n_cover=len(problem.cover))
        return Candidate(self, mixture, structure, "spherical", n_parameters, log_likelihood, state)

    def score(self, candidate: Candidate, criterion: str | None = None) -> float:
        """Return a candidate's value of a criterion, by default the estimator's."""
        return criterion_value(
            criterion or self.settings["criterion"],
            *(candidate.log_likelihood, candidate.n_parameters, self.problem.n),
        )
