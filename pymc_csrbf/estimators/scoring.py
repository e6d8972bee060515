"""Scorers for scikit-learn's model selection."""

from typing import Any

from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest

from pymc_csrbf.tables import weighted_total


class CrpsScorer:
    """Minus the mean CRPS, so that greater is better; pass `crps_scorer` as ``scoring=``.

    Under scikit-learn's metadata routing it asks for ``sample_weight`` and ``exposure``.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from pymc_csrbf import WendlandDensity
    >>> X = np.random.default_rng(0).normal(size=(300, 1))
    >>> float(cross_val_score(WendlandDensity(), X, scoring=crps_scorer).mean().round(1))
    -0.6
    """

    def __init__(self, **requests: bool | str | None) -> None:
        self.__name__ = "crps_scorer"
        self._requests = {"sample_weight": True, "exposure": True, **requests}

    def __repr__(self) -> str:
        return self.__name__

    def __call__(
        self,
        estimator: Any,
        X: Any,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        **rows: Any,
    ) -> float:
        """Return the score of some rows.

        Parameters
        ----------
        estimator : estimator
            A fitted density of one column or a target, or a pipeline or search that ends in one.
        X : (n, p) array_like or data frame
        y : (n,) array_like, optional
        sample_weight : (n,) array_like, optional
        **rows
            Any `exposure`.
        """
        while isinstance(estimator, Pipeline) or hasattr(estimator, "best_estimator_"):
            if isinstance(estimator, Pipeline):
                X = estimator[:-1].transform(X) if len(estimator) > 1 else X
                estimator = estimator[-1]
            else:
                estimator = estimator.best_estimator_
        if not hasattr(estimator, "crps"):
            name = type(estimator).__name__
            raise TypeError(f"crps_scorer needs a Wendland density, not {name}.")
        total, n = weighted_total(estimator.crps(X, y, **rows), sample_weight)
        return -total / n

    def set_score_request(self, **requests: bool | str | None) -> "CrpsScorer":
        """Return a scorer that asks for this metadata. This one, which all callers share, stays."""
        return CrpsScorer(**self._requests | requests)

    def get_metadata_routing(self) -> MetadataRequest:
        """Return the metadata that scikit-learn should pass to the scorer."""
        routing = MetadataRequest(owner=type(self).__name__)
        for name, alias in self._requests.items():
            routing.score.add_request(param=name, alias=alias)
        return routing

    def _accept_sample_weight(self) -> bool:
        """Answer what scikit-learn asks of each scorer in a dict, when routing is off."""
        return True


crps_scorer = CrpsScorer()
"""Minus the mean CRPS, so that greater is better; pass it as ``scoring=``.

Call it as ``crps_scorer(estimator, X, y=None, sample_weight=None)``, with a fitted density of one
column or a target, or a pipeline or search that ends in one. Under scikit-learn's metadata routing
it asks for ``sample_weight`` and ``exposure``; its ``set_score_request`` returns a scorer that asks
otherwise.
"""
