"""The estimator of a target's density given other columns."""

from collections.abc import Callable
from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import DensityMixin
from sklearn.utils import RegressorTags, Tags
from sklearn.utils.validation import check_is_fitted

from pymc_csrbf import bayes
from pymc_csrbf._limits import require_draws
from pymc_csrbf.estimators.base import BaseWendlandDensity
from pymc_csrbf.fitting import row_pieces
from pymc_csrbf.stats import RandomState
from pymc_csrbf.tables import Table, weighted_total


class ConditionalWendlandDensity(DensityMixin, BaseWendlandDensity):
    """A Wendland mixture for the density of a target `y` given the columns of `X`.

    The components live in the joint space, but are fitted by the conditional likelihood, on the
    target's domain. Constant inputs are ignored, with a warning. If `y` holds dates or durations,
    so do predictions and draws, and scores are in days.

    Parameters
    ----------
    bounds : (lower, upper), optional
        The domain of `y`, ends included; None means no bound on that side.
    atoms, step
        Of `y`, as in `WendlandDensity`. An atom's probability depends on the inputs.
    missing : {"error", "marginalize"}, default "error"
        With "marginalize", a NaN or null in `X` is unknown, in the fit and in predictions.
    categorical : list, optional
        The names or positions of inputs whose numbers are categories. Text and ``category``
        columns need no listing. A dict gives each listed column all its categories.
    unseen : {"error", "average"}, default "error"
        With "average", a category that the fit has not seen gets the average effect.
    kernel, warp
        As in `WendlandDensity`.
    method, n_components, max_components, criterion, covariance_type, cover, ensemble, n_init
        As in `WendlandDensity`.
    n_epochs, batch_size, learning_rate, min_learning_rate, regularization, advi_steps, advi_draws
        As in `WendlandDensity`.
    n_jobs, verbose, random_state
        As in `WendlandDensity`.

    Attributes
    ----------
    density_ : stats.Conditional or stats.FittedConditional
        The fitted distribution; ``density_.at(X)`` has SciPy's methods. The first is one plain
        mixture, whose coordinate 0 is the target: `n_components_` components, and then the cover.
        The second comes with `warp`, `atoms`, `step`, `missing` or categories.
    n_components_, covariance_type_, kernel_, n_parameters_, selection_, shift_, scale_
        As in `WendlandDensity`.
    idata_, loss_curve_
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

    def __init__(
        self,
        *,
        bounds: tuple[float | None, float | None] | None = None,
        atoms: Any = None,
        step: float | None = None,
        missing: str = "error",
        categorical: Any = None,
        unseen: str = "error",
        method: str = "lbfgs",
        n_components: int | str = "auto",
        max_components: int = 30,
        criterion: str = "bic",
        covariance_type: str = "auto",
        kernel: str = "C2",
        warp: str | None = None,
        cover: bool = True,
        ensemble: bool = False,
        n_init: int = 1,
        n_epochs: int = 250,
        batch_size: int = 64,
        learning_rate: float = 1.0,
        min_learning_rate: float = 1e-5,
        regularization: float | str = "auto",
        advi_steps: int = 3000,
        advi_draws: int = 1000,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: RandomState = None,
    ) -> None:
        super().__init__(
            bounds=bounds,
            atoms=atoms,
            step=step,
            missing=missing,
            method=method,
            n_components=n_components,
            max_components=max_components,
            criterion=criterion,
            covariance_type=covariance_type,
            kernel=kernel,
            warp=warp,
            cover=cover,
            ensemble=ensemble,
            n_init=n_init,
            n_epochs=n_epochs,
            batch_size=batch_size,
            learning_rate=learning_rate,
            min_learning_rate=min_learning_rate,
            regularization=regularization,
            advi_steps=advi_steps,
            advi_draws=advi_draws,
            n_jobs=n_jobs,
            verbose=verbose,
            random_state=random_state,
        )
        self.categorical = categorical
        self.unseen = unseen

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        # Tools such as partial_dependence ask for a regressor. Its score is not R², though.
        tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags(poor_score=True)
        return tags

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        censoring: ArrayLike | None = None,
        event: ArrayLike | None = None,
        interval_end: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> Self:
        """Fit the mixture.

        Parameters
        ----------
        X : (n, p) array_like or data frame
            A Series or a flat list is one column. A Dask array or frame stays on its workers.
        y : (n,) array_like
        sample_weight : (n,) array_like, optional
            How many times each row counts.
        censoring : (n,) array_like, optional
            For each row of `y`: -1 (at most the value), 0 (exact) or 1 (at least).
        event : (n,) array_like of bool, optional
            Instead of `censoring`: true if the value is exact, false if the true one is above it.
        interval_end : (n,) array_like, optional
            The true value is above the recorded one and at most this; NaN for other rows.
        entry : (n,) array_like, optional
            The row is in the table only because its value is above this.
        exposure : (n,) array_like, optional
            The time or size over which `y` is a total. To predict, it is 1 unless given.
        """
        self._fit(
            X,
            y,
            sample_weight=sample_weight,
            censoring=censoring,
            event=event,
            interval_end=interval_end,
            entry=entry,
            exposure=exposure,
        )
        return self

    def score_samples(self, X: ArrayLike, y: ArrayLike, **rows: Any) -> np.ndarray:
        """Return the log-density of each `y` (n,) given its row of `X` (n, p); shape (n,).

        `rows` are the keywords of `fit` that describe them, such as `censoring`.
        At an atom, on a grid, or for an interval, the score is a log-probability.
        """
        if parts := self._partitioned(X, y=y, **rows):
            return parts.answers(copy(self).score_samples, np.empty(0))
        table = self._new_rows(X, y, with_target=True, **rows)
        pieces = row_pieces(table.X) if self.density_.inputs.copula else [slice(None)]
        return np.concatenate([self.density_.scores(table.take(piece)) for piece in pieces])

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        censoring: ArrayLike | None = None,
        event: ArrayLike | None = None,
        interval_end: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> float:
        """Return the mean conditional log-density of the rows; not R²."""
        scores = self.score_samples(
            X,
            y,
            censoring=censoring,
            event=event,
            interval_end=interval_end,
            entry=entry,
            exposure=exposure,
        )
        total, n = weighted_total(scores, sample_weight)
        return total / n

    def bic(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None, **rows: Any
    ) -> float:
        """Return the Bayesian information criterion of `y` given `X`; lower is better."""
        return self._criterion("bic", self.score_samples(X, y, **rows), sample_weight)

    def aic(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None, **rows: Any
    ) -> float:
        """Return Akaike's information criterion of `y` given `X`; lower is better."""
        return self._criterion("aic", self.score_samples(X, y, **rows), sample_weight)

    def predict(self, X: ArrayLike, *, exposure: ArrayLike | None = None) -> np.ndarray:
        """Return the target's mean given each row of `X` (n, p); shape (n,)."""
        if parts := self._partitioned(X, exposure=exposure):
            return parts.answers(copy(self).predict, self._no_targets())
        return self._targets(self._new_rows(X, exposure=exposure), lambda at: at.mean())

    def predict_quantiles(
        self, X: ArrayLike, q: ArrayLike, *, exposure: ArrayLike | None = None
    ) -> np.ndarray:
        """Return the target's quantiles given each row of `X` (n, p); shape ``(n, len(q))``."""
        levels = np.atleast_1d(q)
        if levels.ndim != 1:
            raise ValueError(f"q must be a list of probabilities, not of shape {levels.shape}.")
        if parts := self._partitioned(X, exposure=exposure):
            return parts.answers(copy(self).predict_quantiles, self._no_targets(len(levels)), q=q)
        return self._targets(
            self._new_rows(X, exposure=exposure), lambda at: at.ppf(levels[:, None]).T
        )

    def predict_interval(
        self, X: ArrayLike, confidence: float = 0.9, *, exposure: ArrayLike | None = None
    ) -> np.ndarray:
        """Return the ends of the central interval that holds the target; shape (n, 2).

        With atoms or a grid, its probability is at least `confidence`.
        """
        if np.ndim(confidence):
            raise ValueError("confidence must be one probability; for more, use predict_quantiles.")
        if parts := self._partitioned(X, exposure=exposure):
            return parts.answers(
                copy(self).predict_interval, self._no_targets(2), confidence=confidence
            )
        return self._targets(
            self._new_rows(X, exposure=exposure),
            lambda at: np.column_stack(at.interval(confidence)),
        )

    def crps(self, X: ArrayLike, y: ArrayLike, *, exposure: ArrayLike | None = None) -> np.ndarray:
        """Return the continuous ranked probability score of each `y` (n,); shape (n,).

        It is in the target's units, like an absolute error, and lower is better.
        """
        if parts := self._partitioned(X, y=y, exposure=exposure):
            return parts.answers(copy(self).crps, np.empty(0))
        table = self._new_rows(X, y, with_target=True, exposure=exposure)
        return self._by_piece(table, lambda at, own: at.crps(table.columns[-1][own]))

    def sample(
        self,
        X: ArrayLike,
        n_samples: int | None = None,
        random_state: RandomState = None,
        *,
        exposure: ArrayLike | None = None,
    ) -> np.ndarray:
        """Return exact draws of the target given each row of `X` (n, p).

        The shape is (n,), or (n, `n_samples`) if that is given. Without `random_state`, the
        estimator's own is used: the same call then repeats its draws, and other rows draw
        independently. For new draws at each call, pass one generator to them all.
        """
        leading = () if n_samples is None else (n_samples,)
        if parts := self._partitioned(X, exposure=exposure):
            empty, rng = self._no_targets(*leading, drawn=True), self._generator(random_state)
            return parts.answers(copy(self).sample, empty, n_samples=n_samples, random_state=rng)
        table = self._new_rows(X, exposure=exposure)
        rng = self._generator(random_state, table.X)
        if n_samples is not None:
            require_draws("n_samples", n_samples, len(table.X))
        return self._targets(table, lambda at: at.rvs((*leading, *at.shape), rng).T, drawn=True)

    def to_pymc(self, name: str, given: Any, **kwargs: Any) -> Any:
        """Add the fitted density to the current PyMC model, as a node with fixed parameters.

        Its log-density equals `score_samples`.

        Parameters
        ----------
        name : str
        given : (..., p) array_like or tensor
            The conditioning values: data, or other nodes of the model.
        **kwargs
            Any `exposure`, which may be a tensor. The rest go to the node: ``observed``, ``dims``
            and so on.
        """
        check_is_fitted(self)
        return bayes.to_pymc(self, name, given, **kwargs)

    def sample_posterior(self, X: ArrayLike, y: ArrayLike, **kwargs: Any) -> Any:
        """Run NUTS on the mixture's parameters, starting from the fit.

        Parameters
        ----------
        X : (n, p) array_like or data frame
        y : (n,) array_like
            The observations, usually those of the fit.
        **kwargs
            The keywords of `fit` that describe rows, such as `censoring`. The others are
            passed to ``pm.sample``, with ``target_accept=0.95`` and the estimator's seed unless
            given. ``log_likelihood=False`` and ``posterior_predictive=False`` leave out those
            groups, which hold a value for every draw and row.

        Returns
        -------
        InferenceData or DataTree
            What ``pm.sample`` returns, relabelled and in the data's units. Of an ensemble, the
            best member is sampled. The manual's page on posteriors lists the priors.
        """
        check_is_fitted(self)
        return bayes.sample_posterior(self, X, y, **kwargs)

    def _targets(
        self, table: Table, answer: Callable[[Any], np.ndarray], drawn: bool = False
    ) -> np.ndarray:
        """Return values of the target for the rows, in its own type."""
        values = self._by_piece(table, lambda at, _: answer(at))
        return self.density_.columns[-1].decode_array(values, drawn=drawn)

    def _no_targets(self, *shape: int, drawn: bool = False) -> np.ndarray:
        """Return what `_targets` would for no rows."""
        column = self.density_.columns[-1]
        example = column.decode_array(np.zeros(1).clip(*column.bounds), drawn=drawn)
        return np.empty((0, *shape), example.dtype)

    def _by_piece(self, table: Table, answer: Callable[[Any, slice], np.ndarray]) -> np.ndarray:
        """Join the answers for the rows' distributions, a few at a time if they have holes."""
        pieces = row_pieces(table.X) if self.density_.inputs.copula else [slice(None)]
        answers = [answer(self.density_.at_rows(table.X[piece]), piece) for piece in pieces]
        return answers[0] if len(answers) == 1 else np.concatenate(answers)
