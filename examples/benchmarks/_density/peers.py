"""The estimators to compare, behind one interface: rows in, a conditional's target last."""

import warnings
from functools import cache

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import norm
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

import pymc_csrbf as csrbf

#: The settings for the best predictions, which the benchmarks call "the ensemble".
BEST = {"ensemble": True, "warp": "auto"}


class Wendland:
    """One of this package's two estimators."""

    def __init__(self, setup, train, seed, **settings):
        self.conditional = setup.conditional
        kind = csrbf.ConditionalWendlandDensity if self.conditional else csrbf.WendlandDensity
        bounds = setup.bounds if self.conditional or train.shape[1] == 1 else None
        self.estimator = kind(bounds=bounds, random_state=seed, **settings)
        self.estimator.fit(*self._arguments(train))
        self.k, self.n_parameters = self.estimator.n_components_, self.estimator.n_parameters_

    def _arguments(self, rows):
        return (rows[:, :-1], rows[:, -1]) if self.conditional else (rows,)

    def logpdf(self, rows):
        return self.estimator.score_samples(*self._arguments(rows))

    def cdf(self, rows):
        return self._line(rows).cdf(rows[:, -1])

    def moment(self, order):
        return self.estimator.density_.moment(order)

    def _line(self, rows):
        density = self.estimator.density_
        return density.at(rows[:, :-1]) if self.conditional else density


class Gaussian:
    """A full-covariance `GaussianMixture`, with K chosen by BIC until two misses in a row.

    A conditional is a slice of the joint mixture, and K is chosen by the conditional BIC, as in
    the paper. With `standardise`, scikit-learn's fixed `reg_covar` does not depend on the units.
    """

    def __init__(self, setup, train, seed, standardise=True, **settings):
        self.conditional = setup.conditional
        self.scale = train.std(axis=0) if standardise else np.ones(train.shape[1])
        best, misses = (np.inf, None), 0
        for k in range(1, 31):
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                self.model = GaussianMixture(k, random_state=seed, **settings)
                self.model.fit(train / self.scale)
            bic = self.n_parameters * np.log(len(train)) - 2 * self.logpdf(train).sum()
            best, misses = ((bic, self.model), 0) if bic < best[0] else (best, misses + 1)
            if misses == 2:
                break
        self.model = best[1]

    @property
    def k(self):
        return self.model.n_components

    @property
    def n_parameters(self):
        d = len(self.scale)
        return self.k * (1 + d + d * (d + 1) // 2) - 1

    def logpdf(self, rows):
        if not self.conditional:
            return self.model.score_samples(rows / self.scale) - np.log(self.scale).sum()
        log_w, means, sds = self._slices(rows)
        terms = log_w - 0.5 * ((rows[:, -1:] - means) / sds) ** 2 - np.log(sds)
        return np.logaddexp.reduce(terms, axis=1) - 0.5 * np.log(2 * np.pi)

    def cdf(self, rows):
        log_w, means, sds = self._slices(rows)
        return (np.exp(log_w) * norm.cdf(rows[:, -1:], means, sds)).sum(axis=1)

    def moment(self, order):
        log_w, means, sds = self._slices(np.zeros((1, 1)))
        return np.exp(log_w[0]) @ norm.moment(order, means[0], sds)

    def _slices(self, rows):
        """Return the log-weights, means and standard deviations of the last column."""
        model = self.model
        factors = model.precisions_cholesky_  # upper triangular, so the last column comes last
        diagonals = np.diagonal(factors, axis1=1, axis2=2)
        offsets = rows[:, :-1] / self.scale[:-1] - model.means_[:, None, :-1]
        z = offsets @ factors[:, :-1]
        log_w = np.log(model.weights_ * diagonals[:, :-1].prod(axis=1))
        log_w = log_w - 0.5 * (z[..., :-1] ** 2).sum(axis=2).T
        means = model.means_[:, -1] - z[..., -1].T / diagonals[:, -1]
        log_w -= np.logaddexp.reduce(log_w, axis=1, keepdims=True)
        return log_w, means * self.scale[-1], self.scale[-1] / diagonals[:, -1]


class TransformedGaussian:
    """`Gaussian` after a log or logit of the bounded columns, with the Jacobian.

    If a training value lies on a bound, the bound moves out by half the least distance of any
    other value from it; otherwise by a thousandth of that, for test values on the bound.
    """

    def __init__(self, setup, train, seed, **settings):
        self.columns = slice(-1, None) if setup.conditional else slice(None)
        self.ends = []
        for bound, side in zip(setup.bounds, (-1, 1), strict=True):
            distance = np.abs(train[:, self.columns] - bound)
            nearest = np.where(distance > 0, distance, np.inf).min(axis=0)
            share = np.where((distance == 0).any(axis=0), 0.5, 1e-3)
            self.ends.append(bound + side * share * nearest if np.isfinite(bound) else None)
        self.gaussian = Gaussian(setup, self._forward(train)[0], seed, **settings)
        self.k = self.gaussian.k

    def _forward(self, rows):
        values, result = rows[:, self.columns], rows.copy()
        gaps = [values - end for end in self.ends if end is not None]
        if not gaps:
            return result, 0.0
        result[:, self.columns] = sum(np.sign(gap) * np.log(np.abs(gap)) for gap in gaps)
        return result, np.log(sum(1 / np.abs(gap) for gap in gaps)).sum(axis=1)

    def logpdf(self, rows):
        transformed, log_jacobian = self._forward(rows)
        return self.gaussian.logpdf(transformed) + log_jacobian


class ReflectedKde:
    """A Gaussian kernel density, reflected at the bounds, tuned by leave-one-out likelihood.

    A conditional has one bandwidth for the target and one for the rest. A joint density may
    shape its kernel like the data's covariance instead of reflecting. No bandwidth is below half
    the recording step, where tied values would drive it to 0.
    """

    k = np.nan

    def __init__(self, setup, train, seed):
        self.conditional, self.bounds = setup.conditional, setup.bounds
        self.train, self.counts = np.unique(train, axis=0, return_counts=True)
        self.sd = train.std(axis=0)
        self.sphering = np.linalg.inv(np.linalg.cholesky(np.atleast_2d(np.cov(train.T)))).T
        step = np.diff(np.unique(train[:, -1])).min() / self.sd[-1]
        widths = [h for h in np.geomspace(0.01, 1.5, 18) if h >= step / 2]
        score = cache(lambda one: self.counts @ self._logpdf(self.train, *one, leave_out=True))
        if not self.conditional:
            shapes = {False, train.shape[1] > 1}
            bests = [self._climb([(h, shaped) for h in widths], score) for shaped in shapes]
            self.option = max(bests, key=score)
            return
        # Each bandwidth in turn, until neither moves.
        self.option, earlier = (widths[-1], 0.5), None
        while self.option != earlier:
            earlier = self.option
            h = self._climb([(h, earlier[1]) for h in widths], score)[0]
            best = self._climb([(h, given) for given in np.geomspace(0.05, 3, 10)], score)
            self.option = max(earlier, best, key=score)

    @staticmethod
    def _climb(options, score):
        """Go from the widest option to narrower ones until two in a row are worse."""
        best = len(options) - 1
        for index in reversed(range(best)):
            if score(options[index]) > score(options[best]):
                best = index
            elif best - index >= 2:
                break
        return options[best]

    def logpdf(self, rows):
        return self._logpdf(rows, *self.option)

    def _log_kernel(self, rows, j, h):
        x, centers, width = rows[:, j, None], self.train[:, j], h * self.sd[j]
        result = -0.5 * ((x - centers) / width) ** 2
        for end in filter(np.isfinite, self.bounds):
            # The mirror image is farther away than the row itself, so this cannot overflow.
            result += np.log1p(np.exp(-np.minimum(2 * (x - end) * (centers - end) / width**2, 50)))
        return result - np.log(width * np.sqrt(2 * np.pi))

    def _logpdf(self, rows, h, other, leave_out=False):
        d, log_w = rows.shape[1], np.zeros((len(rows), len(self.train)))
        if self.conditional:
            given = (part[:, :-1] / self.sd[:-1] / other for part in (rows, self.train))
            log_w, log_kernel = -0.5 * cdist(*given, "sqeuclidean"), self._log_kernel(rows, -1, h)
        elif other or not np.isfinite(self.bounds).any():
            matrix = (self.sphering if other else np.diag(1 / self.sd)) / h
            log_kernel = -0.5 * cdist(rows @ matrix, self.train @ matrix, "sqeuclidean")
            log_kernel += np.log(np.diag(matrix)).sum() - 0.5 * d * np.log(2 * np.pi)
        else:
            log_kernel = sum(self._log_kernel(rows, j, h) for j in range(d))
        if leave_out:
            np.fill_diagonal(log_w, [np.log1p(-1 / n) if n > 1 else -np.inf for n in self.counts])
        return self._log_sum(log_w + log_kernel) - self._log_sum(log_w)

    def _log_sum(self, terms):
        top = terms.max(axis=1)
        return top + np.log(np.exp(np.maximum(terms - top[:, None], -50)) @ self.counts)


class Boosted:
    """NGBoost with its default trees and rate, stopped early on a fifth of the training rows.

    As in its paper, it is then fitted to all of them for the best number of rounds.
    """

    k = np.nan

    def __init__(self, setup, train, seed, family="Normal"):
        import ngboost

        def fit(rounds, *rows, **options):
            kind = getattr(ngboost.distns, family)
            model = ngboost.NGBRegressor(
                kind, n_estimators=rounds, verbose=False, random_state=seed
            )
            return model.fit(*rows, **options)

        X, y, cut = train[:, :-1], train[:, -1], round(0.8 * len(train))
        trial = fit(2000, X[:cut], y[:cut], X[cut:], y[cut:], early_stopping_rounds=50)
        self.model = fit(trial.best_val_loss_itr + 1, X, y)

    def logpdf(self, rows):
        return self.model.pred_dist(rows[:, :-1]).logpdf(rows[:, -1])
