"""The estimator of univariate and joint densities."""

from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import DensityMixin
from sklearn.utils.validation import check_is_fitted

from pymc_csrbf import bayes
from pymc_csrbf._limits import require_draws
from pymc_csrbf.estimators.base import BaseWendlandDensity
from pymc_csrbf.stats import RandomState, imputed, memberships
from pymc_csrbf.tables import decode, weighted_total


class WendlandDensity(DensityMixin, BaseWendlandDensity):
    """A Wendland mixture for the density of one column, or the joint density of several.

    Components are added one at a time until the criterion has failed to improve twice in a row.
    Columns are standardised for the fit; every result is in the data's units. Dates and durations
    are fitted as days, and come back in their type.

    Parameters
    ----------
    bounds : (lower, upper), optional
        The domain of a single column, ends included; None means no bound on that side.
    atoms : list of float or "auto", optional
        Values of a single column that have a probability of their own, such as 0 for rainfall.
        "auto" takes those that recur far more than their neighbours.
    step : float, optional
        The spacing of the grid on which a single column lies, such as 1 for counts. `bounds` are
        then its first and last points.
    missing : {"error", "marginalize"}, default "error"
        With "marginalize", a NaN or null is unknown, and a row counts by its other cells.
    kernel : {"C2", "C4", "C6", "auto"}, default "C2"
        The Wendland function, by its smoothness; "auto" lets the fit choose.
    warp : "auto", optional
        Let the fit put any column on a monotone scale, such as the log. Results stay in the
        data's units.
    method : {"lbfgs", "sgd", "advi"}, default "lbfgs"
        Free centres and elliptical components; the paper's Algorithm 1; or the paper's model
        with a variational posterior.
    n_components : int or "auto", default "auto"
        The number of components, or "auto" to choose it by `criterion`.
    max_components : int, default 30
        The most components that "auto" tries. It warns if that many win.
    criterion : {"bic", "aic", "nll"}, default "bic"
        What selects among the candidates, on the training rows.
    covariance_type : {"auto", "spherical", "diag", "full"}, default "auto"
        The components' shape in standardised units, for "lbfgs"; "auto" chooses by `criterion`.
    cover : bool, default True
        Add wide, light components, so that unseen points do not score -inf. The paper's
        estimator is ``method="sgd", cover=False``.
    ensemble : bool, default False
        Average the good candidates instead of keeping the best one.
    n_init : int, default 1
        Random starts for each number of components.
    n_epochs, batch_size : int, default 250 and 64
        For "sgd": the number of mini-batch steps, and the rows in each.
    learning_rate, min_learning_rate : float, default 1 and 1e-5
        For "sgd": the two ends of the cosine schedule.
    regularization : float or "auto", default "auto"
        For "sgd" and "advi": the paper's λ; "auto" is ``n ** -0.8``.
    advi_steps, advi_draws : int, default 3000 and 1000
        For "advi": the steps for each number of components, and the draws kept in `idata_`.
    n_jobs : int, optional
        How many starts joblib runs at once, or how many threads share one start on a long
        table. It does not change the result.
    verbose : int, default 0
        Show a progress bar.
    random_state : int, Generator or RandomState, optional
        Seeds the fit, and `sample` unless that is given a seed.

    Attributes
    ----------
    density_ : stats.Univariate, stats.Joint, stats.FittedUnivariate or stats.FittedJoint
        The fitted distribution. The first two are one plain mixture: `n_components_` components,
        and then the cover. The others come with `warp`, `atoms` or `step`.
    n_components_ : int
        The cover is not counted.
    covariance_type_, kernel_ : str
    n_parameters_ : float
        What `bic` and `aic` count; for an ensemble, its members' average.
    selection_ : pandas.DataFrame
        The candidates, with their criteria and their weights in `density_`.
    shift_, scale_ : (d,) ndarray
        The standardisation of each coordinate of `density_`.
    idata_ : InferenceData or DataTree
        For "advi": draws from the selected candidate's posterior.
    loss_curve_ : (advi_steps,) ndarray
        For "advi": the selected candidate's raw loss, the negative ELBO, at every step.
    n_features_in_ : int
    feature_names_in_ : (d,) ndarray
        Only if `X` had column names.

    Examples
    --------
    >>> X = np.random.default_rng(0).exponential(size=(500, 1))
    >>> estimator = WendlandDensity(bounds=(0, None), random_state=0).fit(X)
    >>> float(estimator.density_.cdf(0))
    0.0
    """

    _conditional = False

    def fit(
        self,
        X: ArrayLike,
        y: None = None,
        sample_weight: ArrayLike | None = None,
        *,
        censoring: ArrayLike | None = None,
        event: ArrayLike | None = None,
        interval_end: ArrayLike | None = None,
        entry: ArrayLike | None = None,
    ) -> Self:
        """Fit the mixture.

        Parameters
        ----------
        X : (n, d) array_like or data frame
            A Series or a flat list is one column. A memory-mapped array is read in pieces, and a
            Dask array or frame stays on its workers.
        y : ignored
        sample_weight : (n,) array_like, optional
            How many times each row counts.
        censoring : (n,) array_like, optional
            For each row of a single column: -1 (at most the value), 0 (exact) or 1 (at least).
        event : (n,) array_like of bool, optional
            Instead of `censoring`: true if the value is exact, false if the true one is above it.
        interval_end : (n,) array_like, optional
            The true value is above the recorded one and at most this; NaN for other rows.
        entry : (n,) array_like, optional
            The row is in the table only because its value is above this.
        """
        self._fit(
            X,
            None,
            sample_weight=sample_weight,
            censoring=censoring,
            event=event,
            interval_end=interval_end,
            entry=entry,
        )
        return self

    def score_samples(self, X: ArrayLike, **rows: Any) -> np.ndarray:
        """Return the log-density of each row of `X` (n, d); shape (n,), -inf outside `bounds`.

        `rows` are the keywords of `fit` that describe them, such as `censoring`.
        At an atom, on a grid, or for an interval, the score is a log-probability. A row with
        holes has the density of its other cells.
        """
        if parts := self._partitioned(X, **rows):
            return parts.answers(copy(self).score_samples, np.empty(0))
        table = self._new_rows(X, **rows)
        return self.density_.scores(table.take())

    def score(
        self,
        X: ArrayLike,
        y: None = None,
        sample_weight: ArrayLike | None = None,
        *,
        censoring: ArrayLike | None = None,
        event: ArrayLike | None = None,
        interval_end: ArrayLike | None = None,
        entry: ArrayLike | None = None,
    ) -> float:
        """Return the mean log-density of the rows of `X` (n, d)."""
        scores = self.score_samples(
            X, censoring=censoring, event=event, interval_end=interval_end, entry=entry
        )
        total, n = weighted_total(scores, sample_weight)
        return total / n

    def bic(self, X: ArrayLike, sample_weight: ArrayLike | None = None, **rows: Any) -> float:
        """Return the Bayesian information criterion on `X` (n, d); lower is better."""
        return self._criterion("bic", self.score_samples(X, **rows), sample_weight)

    def aic(self, X: ArrayLike, sample_weight: ArrayLike | None = None, **rows: Any) -> float:
        """Return Akaike's information criterion on `X` (n, d); lower is better."""
        return self._criterion("aic", self.score_samples(X, **rows), sample_weight)

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Return the probability that each fitted component produced each row of `X` (n, d).

        The shape is (n, `n_components_`), and rows sum to 1. The cover is left out: a row that
        no fitted component reaches goes to the nearest, in units of the components' sizes. With
        `warp`, the components are those of the best member.
        """
        if parts := self._partitioned(X):
            return parts.answers(copy(self).predict_proba, np.empty((0, self.n_components_)))
        rows = np.asarray(self._new_rows(X).X, dtype=float)
        return memberships(self.density_.members[0], self.n_components_, rows)

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return the most probable fitted component of each row of `X` (n, d); shape (n,)."""
        if parts := self._partitioned(X):
            return parts.answers(copy(self).predict, np.empty(0, dtype=np.intp))
        return self.predict_proba(X).argmax(axis=1)

    def sample(self, n_samples: int = 1, random_state: RandomState = None) -> Any:
        """Return exact, independent draws; shape (`n_samples`, d).

        Columns of integers get whole numbers. The result is an array, or a data frame if one of
        several columns holds dates or durations. Without `random_state`, the estimator's own is
        used, so a call repeats its draws; to draw in batches, pass one generator to every call.
        """
        check_is_fitted(self)
        require_draws("n_samples", n_samples, self.n_features_in_)
        rows = self.density_.rvs(n_samples, self._generator(random_state)).reshape(n_samples, -1)
        columns = self.density_.columns
        if len(columns) == 1:
            return columns[0].decode_array(rows, drawn=True)
        if not any(column.dtype for column in columns):
            return rows
        if any(column.is_temporal for column in columns):
            return decode(rows, columns, drawn=True)
        return np.column_stack(
            [x.decode_array(rows[:, j], drawn=True) for j, x in enumerate(columns)]
        )

    def crps(self, X: ArrayLike, y: None = None) -> np.ndarray:
        """Return the continuous ranked probability score of each row of `X` (n, 1); shape (n,).

        It is in the data's units, like an absolute error, and lower is better.
        """
        if parts := self._partitioned(X):
            return parts.answers(copy(self).crps, np.empty(0))
        table = self._new_rows(X)
        if self.n_features_in_ > 1:
            raise ValueError(f"crps needs a single column, but X has {self.n_features_in_}.")
        table.kinds[0].refuse(np.isnan(table.X[:, 0]), "is NaN or missing in {}, so has no CRPS.")
        return self.density_.crps(table.X[:, 0])

    def impute(self, X: ArrayLike, draw: bool = False, random_state: RandomState = None) -> Any:
        """Return a copy of `X` (n, d), in the same kind of container, with its holes filled.

        Each column keeps its type, so one of integers gets the nearest whole numbers.

        Parameters
        ----------
        X : (n, d) array_like or data frame
        draw : bool, default False
            Fill each row with a draw, instead of the mean, given its observed cells.
        random_state : int, Generator or RandomState, optional
            Without it, the estimator's own is used.
        """
        if parts := self._partitioned(X):
            seeds = self._generator(random_state)
            return parts.answers(copy(self).impute, parts.empty, draw=draw, random_state=seeds)
        source = self._source(X)
        table = self._new_rows(source, holes=True)
        rows = np.array(table.X, dtype=float)
        rng, holes = self._generator(random_state, rows) if draw else None, np.isnan(rows)
        if self.n_features_in_ > 1:
            rows = imputed(self.density_.members, rows, rng)
        else:
            rows[holes] = self.density_.rvs(holes.sum(), rng) if draw else self.density_.mean()
        cells = zip(table.kinds, rows.T, strict=True)
        return source.filled({kind.name: kind.decode(x, drawn=draw) for kind, x in cells})

    def to_pymc(self, name: str, **kwargs: Any) -> Any:
        """Add the fitted density to the current PyMC model, as a node with fixed parameters.

        Its log-density equals `score_samples`.

        Parameters
        ----------
        name : str
        **kwargs
            Passed to the node: ``observed``, ``shape``, ``dims`` and so on.
        """
        check_is_fitted(self)
        return bayes.to_pymc(self, name, **kwargs)

    def sample_posterior(self, X: ArrayLike, **kwargs: Any) -> Any:
        """Run NUTS on the mixture's parameters, starting from the fit.

        Parameters
        ----------
        X : (n, d) array_like or data frame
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
        return bayes.sample_posterior(self, X, **kwargs)
