"""The estimator of a target's density given other columns."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import DensityMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from pymc_csrbf._limits import require_draws
from pymc_csrbf.estimators.base import BaseWendlandDensity
from pymc_csrbf.stats import Sliced
from pymc_csrbf.stats.components import RandomState


class ConditionalWendlandDensity(DensityMixin, BaseWendlandDensity):
    """A Wendland mixture for the density of a target `y` given the columns of `X`.

    The components live in the joint space, but are fitted by the conditional likelihood, on the
    target's domain.

    Parameters
    ----------
    bounds : (lower, upper), optional
        The domain of `y`, ends included; None means no bound on that side.
    method, n_components, max_components, criterion, covariance_type, cover, ensemble, n_init
        As in `WendlandDensity`.
    n_epochs, batch_size, learning_rate, min_learning_rate, regularization, advi_steps, advi_draws
        As in `WendlandDensity`.
    n_jobs, verbose, random_state
        As in `WendlandDensity`.

    Attributes
    ----------
    density_ : stats.Conditional
        The fitted distribution, whose coordinate 0 is the target: `n_components_` fitted
        components, and then the cover.
    n_components_, covariance_type_, n_parameters_, selection_, shift_, scale_, idata_, loss_curve_
        As in `WendlandDensity`.
    n_features_in_ : int
    feature_names_in_ : (p,) ndarray
        Only if `X` had column names.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(1, 3, size=(300, 1))
    >>> y = rng.gamma(2, X[:, 0])
    >>> estimator = ConditionalWendlandDensity(bounds=(0, None), random_state=0).fit(X, y)
    >>> estimator.predict_quantiles([[1.5], [2.5]], [0.1, 0.5, 0.9]).shape
    (2, 3)
    """

    _conditional = True

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the mixture.

        Parameters
        ----------
        X : (n, p) array_like or data frame
            A Series or a flat list is one column.
        y : (n,) array_like
        sample_weight : (n,) array_like, optional
            How many times each row counts.
        """
        self._fit(X, y, sample_weight)
        return self

    def score_samples(self, X: ArrayLike, y: ArrayLike) -> np.ndarray:
        """Return the log-density of each `y` (n,) given its row of `X` (n, p); shape (n,)."""
        table = self._new_rows(X, y, with_target=True)
        return self.density_.at(table.X).logpdf(table.y)

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the mean conditional log-density of the rows; not R²."""
        total, n = self._total(self.score_samples(X, y), sample_weight)
        return total / n

    def bic(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the Bayesian information criterion of `y` given `X`; lower is better."""
        return self._criterion("bic", self.score_samples(X, y), sample_weight)

    def aic(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return Akaike's information criterion of `y` given `X`; lower is better."""
        return self._criterion("aic", self.score_samples(X, y), sample_weight)

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return the target's mean given each row of `X` (n, p); shape (n,)."""
        return self._at(X).mean()

    def predict_quantiles(self, X: ArrayLike, q: ArrayLike) -> np.ndarray:
        """Return the target's quantiles given each row of `X` (n, p); shape ``(n, len(q))``."""
        levels = np.atleast_1d(q)
        if levels.ndim != 1:
            raise ValueError(f"q must be a list of probabilities, not of shape {levels.shape}.")
        return self._at(X).ppf(levels[:, None]).T

    def sample(
        self, X: ArrayLike, n_samples: int | None = None, random_state: RandomState = None
    ) -> np.ndarray:
        """Return exact draws of the target given each row of `X` (n, p).

        The shape is (n,), or (n, `n_samples`) if that is given. Without `random_state`, the
        estimator's own is used.
        """
        rows = self._at(X)
        if n_samples is not None:
            require_draws("n_samples", n_samples, rows.shape[0])
        size = None if n_samples is None else (n_samples, *rows.shape)
        return rows.rvs(size, self._generator(random_state)).T

    def to_pymc(self, name: str, given: Any, **kwargs: Any) -> Any:
        """Add the fitted density to the current PyMC model, as a node with fixed parameters.

        Its log-density equals `score_samples`.

        Parameters
        ----------
        name : str
        given : (..., p) array_like or tensor
            The conditioning values: data, or other nodes of the model.
        **kwargs
            Passed to the node: ``observed``, ``shape``, ``dims`` and so on.
        """
        from pymc_csrbf.estimators.bayes import nodes

        check_is_fitted(self)
        return nodes.to_pymc(self, name, given, **kwargs)

    def sample_posterior(self, X: ArrayLike, y: ArrayLike, **kwargs: Any) -> Any:
        """Run NUTS on the mixture's parameters, starting from the fit.

        Parameters
        ----------
        X : (n, p) array_like or data frame
        y : (n,) array_like
            The observations, usually those of the fit.
        **kwargs
            Passed to ``pm.sample``, with ``target_accept=0.95`` and the estimator's seed unless
            given. ``log_likelihood=False`` and ``posterior_predictive=False`` leave out those
            groups, which hold a value for every draw and row.

        Returns
        -------
        InferenceData or DataTree
            What ``pm.sample`` returns, relabelled and in the data's units. Of an ensemble, the
            best member is sampled. The manual's page on posteriors lists the priors.
        """
        from pymc_csrbf.estimators.bayes import posterior

        check_is_fitted(self)
        return posterior.sample_posterior(self, X, y, **kwargs)

    def _at(self, X: ArrayLike) -> Sliced:
        rows = self._new_rows(X).X
        return self.density_.at(rows)
