"""A whole distribution from any regressor's predictions."""

from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, DensityMixin, MetaEstimatorMixin, clone
from sklearn.model_selection import KFold, check_cv
from sklearn.utils import RegressorTags, Tags, _safe_indexing, get_tags, indexable
from sklearn.utils.validation import check_is_fitted, has_fit_parameter

from pymc_csrbf._messages import describe_rows
from pymc_csrbf.estimators.conditional import ConditionalWendlandDensity
from pymc_csrbf.stats import RandomState
from pymc_csrbf.tables import as_log_exposure, as_target, as_weights


class StackedDensity(DensityMixin, MetaEstimatorMixin, BaseEstimator):
    """The density of a target, given what a regressor predicts of it and of its own error.

    Each training row is predicted by a clone of `regressor` that has not seen it, and the absolute
    errors likewise. Those two predictions are the inputs of `density`. For new rows they are the
    clones' averages. The methods take and return what `ConditionalWendlandDensity`'s do.

    Parameters
    ----------
    regressor : estimator
        Any scikit-learn regressor or pipeline. It gets `X` as it is.
    density : ConditionalWendlandDensity, optional
        It holds the target's `bounds`, `atoms` and `step`. By default it has ``warp="auto"``.
    cv : int, splitter or list of splits, default 5
        Every row must be held out once. A number stands for that many shuffled folds.

    Attributes
    ----------
    regressors_, error_regressors_ : list of estimators
        One for each fold.
    density_ : ConditionalWendlandDensity
    n_features_in_, feature_names_in_
        The regressors', if they have them.

    Examples
    --------
    >>> from sklearn.ensemble import HistGradientBoostingRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 2))
    >>> y = rng.poisson(np.exp(X[:, 0]))
    >>> counts = ConditionalWendlandDensity(bounds=(0, None), step=1, random_state=0)
    >>> stack = StackedDensity(HistGradientBoostingRegressor(max_iter=30), counts).fit(X, y)
    >>> stack.predict_quantiles([[-2.0, 0.0]], [0.25])
    array([[0.]])
    """

    def __init__(
        self, regressor: Any, density: ConditionalWendlandDensity | None = None, cv: Any = 5
    ) -> None:
        self.regressor = regressor
        self.density = density
        self.cv = cv

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required, tags.input_tags = True, get_tags(self.regressor).input_tags
        tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags(poor_score=True)
        return tags

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        censoring: ArrayLike | None = None,
        event: ArrayLike | None = None,
        interval_end: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> Self:
        """Fit the regressors, and then the density.

        The regressors see the recorded values, censored or not, divided by any `exposure`.
        """
        if not isinstance(self.density, ConditionalWendlandDensity | None):
            got = type(self.density).__name__
            raise TypeError(f"density must be a ConditionalWendlandDensity; got {got}.")
        (X,) = indexable(X)
        n = X.shape[0] if hasattr(X, "shape") else len(X)
        column, values = as_target(y, n, type(self).__name__)
        rates, weights = column.encode(values), as_weights(sample_weight, n)
        if exposure is not None:
            sizes = np.exp(as_log_exposure(exposure, n))
            rates = rates / sizes
            if has_fit_parameter(self.regressor, "sample_weight"):
                weights = sizes / sizes.mean() * (1.0 if weights is None else weights)
        cv = KFold(self.cv, shuffle=True, random_state=0) if isinstance(self.cv, int) else self.cv
        splits = list(check_cv(cv).split(X, rates))
        if (
            wrong := np.bincount(np.concatenate([test for _, test in splits]), minlength=n) != 1
        ).any():
            raise ValueError(
                f"cv must hold each row out once, but does not {describe_rows(wrong)}."
            )
        inputs, regressors, error_regressors = np.empty((n, 2)), [], []

        def fitted(rows: np.ndarray, values: np.ndarray) -> Any:
            options = {} if weights is None else {"sample_weight": weights[rows]}
            return clone(self.regressor).fit(_safe_indexing(X, rows), values[rows], **options)

        def predicted(model: Any, rows: np.ndarray) -> np.ndarray:
            return np.ravel(model.predict(_safe_indexing(X, rows)))

        for train, test in splits:
            regressors.append(fitted(train, rates))
            # Errors from the outer folds would tell of the test rows' targets, which they saw.
            counted = train if weights is None else train[weights[train] > 0]
            halves = _halves(counted, predicted(regressors[-1], counted), rates[counted])
            errors = np.zeros(n)
            for seen, unseen in halves, halves[::-1]:
                errors[unseen] = np.abs(rates[unseen] - predicted(fitted(seen, rates), unseen))
            error_regressors.append(fitted(train, errors))
            inputs[test] = np.transpose(
                [predicted(x[-1], test) for x in (regressors, error_regressors)]
            )
        default = ConditionalWendlandDensity(warp="auto", random_state=0)
        density = clone(default if self.density is None else self.density)
        rows = {
            "censoring": censoring,
            "event": event,
            "interval_end": interval_end,
            "entry": entry,
        }
        self.density_ = density.fit(inputs, y, sample_weight, exposure=exposure, **rows)
        self.regressors_, self.error_regressors_ = regressors, error_regressors
        return self

    @property
    def n_features_in_(self) -> int:
        """The number of columns of the fit."""
        return self.regressors_[0].n_features_in_

    @property
    def feature_names_in_(self) -> np.ndarray:
        """Their names."""
        return self.regressors_[0].feature_names_in_

    def inputs(self, X: Any) -> np.ndarray:
        """Return the predicted target and absolute error (n, 2), which `density_` is given."""
        check_is_fitted(self)
        stages = self.regressors_, self.error_regressors_
        return np.transpose([np.mean([np.ravel(x.predict(X)) for x in own], 0) for own in stages])

    def at(self, X: Any, exposure: ArrayLike | None = None) -> Any:
        """Return each row's distribution, which has SciPy's methods."""
        inputs = self.inputs(X)
        return self.density_.density_.at(inputs, exposure)

    def score_samples(self, X: Any, y: ArrayLike, **rows: Any) -> np.ndarray:
        """Return the log-density of each `y` (n,); `rows` are the keywords of `fit`."""
        inputs = self.inputs(X)
        return self.density_.score_samples(inputs, y, **rows)

    def score(
        self,
        X: Any,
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
        rows = {
            "censoring": censoring,
            "event": event,
            "interval_end": interval_end,
            "entry": entry,
        }
        inputs = self.inputs(X)
        return self.density_.score(inputs, y, sample_weight, exposure=exposure, **rows)

    def predict(self, X: Any, *, exposure: ArrayLike | None = None) -> np.ndarray:
        """Return the target's mean given each row; shape (n,)."""
        inputs = self.inputs(X)
        return self.density_.predict(inputs, exposure=exposure)

    def predict_quantiles(self, X: Any, q: ArrayLike, **options: Any) -> np.ndarray:
        """Return the target's quantiles given each row; shape ``(n, len(q))``."""
        inputs = self.inputs(X)
        return self.density_.predict_quantiles(inputs, q, **options)

    def predict_interval(self, X: Any, confidence: float = 0.9, **options: Any) -> np.ndarray:
        """Return the ends of the central interval that holds the target; shape (n, 2)."""
        inputs = self.inputs(X)
        return self.density_.predict_interval(inputs, confidence, **options)

    def crps(self, X: Any, y: ArrayLike, **options: Any) -> np.ndarray:
        """Return the continuous ranked probability score of each `y`; shape (n,)."""
        inputs = self.inputs(X)
        return self.density_.crps(inputs, y, **options)

    def sample(
        self, X: Any, n_samples: int | None = None, random_state: RandomState = None, **options: Any
    ) -> np.ndarray:
        """Return draws of the target given each row; shape (n,) or (n, `n_samples`)."""
        inputs = self.inputs(X)
        return self.density_.sample(inputs, n_samples, random_state, **options)

    def to_pymc(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refuse, since PyMC cannot evaluate the regressor."""
        raise TypeError(
            "A StackedDensity has no to_pymc, since PyMC cannot evaluate its regressor. For fixed "
            "rows, use stack.density_.to_pymc(name, stack.inputs(X))."
        )


def _halves(rows: np.ndarray, means: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
    """Deal rows out in order of prediction, so that copies stay together, as a weight's do."""
    pairs = np.column_stack([means.astype(np.float32), y])
    ranks = np.unique(pairs, axis=0, return_inverse=True)[1].ravel()
    ranks = ranks if ranks.any() else np.arange(len(rows))
    return [rows[ranks % 2 == side] for side in (0, 1)]
