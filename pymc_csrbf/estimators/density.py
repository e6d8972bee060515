"""The estimator of univariate and joint densities."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import DensityMixin
from sklearn.utils.validation import check_is_fitted

from pymc_csrbf._limits import require_draws
from pymc_csrbf.estimators.base import BaseWendlandDensity
from pymc_csrbf.kernel import phi
from pymc_csrbf.stats.components import RandomState


class WendlandDensity(DensityMixin, BaseWendlandDensity):
    """A Wendland mixture for the density of one column, or the joint density of several.

    Components are added one at a time until the criterion has failed to improve twice in a row.
    Columns are standardised for the fit; every result is in the data's units.

    Parameters
    ----------
    bounds : (lower, upper), optional
        The domain of a single column, ends included; None means no bound on that side.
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
        How many starts joblib runs at once. It does not change the result.
    verbose : int, default 0
        Show a progress bar.
    random_state : int, Generator or RandomState, optional
        Seeds the fit, and `sample` unless that is given a seed.

    Attributes
    ----------
    density_ : stats.Univariate or stats.Joint
        The fitted distribution: `n_components_` fitted components, and then the cover.
    n_components_ : int
        The cover is not counted.
    covariance_type_ : str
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

    def fit(self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the mixture.

        Parameters
        ----------
        X : (n, d) array_like or data frame
            A Series or a flat list is one column. A memory-mapped array is read in pieces.
        y : ignored
        sample_weight : (n,) array_like, optional
            How many times each row counts.
        """
        self._fit(X, None, sample_weight)
        return self

    def score_samples(self, X: ArrayLike) -> np.ndarray:
        """Return the log-density of each row of `X` (n, d); shape (n,), -inf outside `bounds`."""
        rows = self._new_rows(X).X
        return self.density_.logpdf(rows[:, 0] if self.n_features_in_ == 1 else rows)

    def score(self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None) -> float:
        """Return the mean log-density of the rows of `X` (n, d)."""
        total, n = self._total(self.score_samples(X), sample_weight)
        return total / n

    def bic(self, X: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the Bayesian information criterion on `X` (n, d); lower is better."""
        return self._criterion("bic", self.score_samples(X), sample_weight)

    def aic(self, X: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return Akaike's information criterion on `X` (n, d); lower is better."""
        return self._criterion("aic", self.score_samples(X), sample_weight)

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Return the probability that each fitted component produced each row of `X` (n, d).

        The shape is (n, `n_components_`), and rows sum to 1. The cover is left out: a row that
        no fitted component reaches goes to the nearest, in units of the components' sizes.
        """
        rows = self._new_rows(X).X
        density, k, d = self.density_, self.n_components_, self.n_features_in_
        centers = density.center.reshape(-1, d)[:k]
        if d == 1:
            axes = 1.0 / density.epsilon[:k, None, None]
            log_heights = np.log(np.maximum(density._mixture.heights[:k, 0], 1e-300))
        else:
            axes = density.chol[:k] / np.sqrt(density.kernel.variance(d))
            log_heights = np.log(np.maximum(density.w[:k], 1e-300)) - np.linalg.slogdet(axes)[1]
        radii = np.column_stack(
            [
                np.linalg.norm((rows - center) @ np.linalg.inv(matrix.T), axis=1)
                for center, matrix in zip(centers, axes, strict=True)
            ]
        )
        terms = np.exp(log_heights - log_heights.max()) * phi(
            density.kernel, np.maximum(1.0 - radii, 0.0)
        )
        missed = np.flatnonzero(~terms.any(axis=1))
        terms[missed, radii[missed].argmin(axis=1)] = 1.0
        return terms / terms.sum(axis=1, keepdims=True)

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return the most probable fitted component of each row of `X` (n, d); shape (n,)."""
        return self.predict_proba(X).argmax(axis=1)

    def sample(self, n_samples: int = 1, random_state: RandomState = None) -> np.ndarray:
        """Return exact, independent draws; shape (`n_samples`, d).

        Without `random_state`, the estimator's own is used.
        """
        check_is_fitted(self)
        require_draws("n_samples", n_samples, self.n_features_in_)
        return self.density_.rvs(n_samples, self._generator(random_state)).reshape(n_samples, -1)

    def to_pymc(self, name: str, **kwargs: Any) -> Any:
        """Add the fitted density to the current PyMC model, as a node with fixed parameters.

        Its log-density equals `score_samples`.

        Parameters
        ----------
        name : str
        **kwargs
            Passed to the node: ``observed``, ``shape``, ``dims`` and so on.
        """
        from pymc_csrbf.estimators.bayes import nodes

        check_is_fitted(self)
        return nodes.to_pymc(self, name, **kwargs)

    def sample_posterior(self, X: ArrayLike, **kwargs: Any) -> Any:
        """Run NUTS on the mixture's parameters, starting from the fit.

        Parameters
        ----------
        X : (n, d) array_like or data frame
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
        return posterior.sample_posterior(self, X, **kwargs)
