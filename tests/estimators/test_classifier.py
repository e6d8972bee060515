"""The multinomial logistic model, against known probabilities."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, softmax
from scipy.stats import norm

from pymc_csrbf.fitting import fit_classifier
from pymc_csrbf.stats import Softmax

RNG = np.random.default_rng(0)
X = np.column_stack([RNG.normal(size=(3000, 2)), RNG.integers(4, size=3000)])
COUNTS = [0, 0, 4]


def labels(p):
    return RNG.multinomial(1, p).astype(float)


def divergence(p, model):
    return np.mean(np.sum(p * (np.log(p) - model.log_proba(X)), axis=1))


def test_a_linear_truth_gets_few_parameters():
    p = softmax(np.column_stack([0 * X[:, 0], X[:, 0] + (X[:, 2] == 1), -X[:, 1]]), axis=1)
    model, freedom = fit_classifier(X, COUNTS, labels(p))
    assert divergence(p, model) < 0.005 and 6 < freedom < 20


def test_curves_and_interactions_are_found_and_bounded():
    chance = expit(X[:, 0] ** 2 - 1 + 1.5 * X[:, 0] * X[:, 1])
    p = np.column_stack([1 - chance, chance]).clip(1e-12)
    model, _ = fit_classifier(X, COUNTS, labels(p))
    assert divergence(p, model) < 0.015
    assert_allclose(*model.log_proba([[1e9, -1e9, 0], [np.inf, -1e300, 0]]))
    assert np.isfinite(model.log_proba([np.nan, 0, np.nan])).all()
    assert_allclose(Softmax(**model.parameters).log_proba(X), model.log_proba(X), rtol=0)


def test_classes_that_are_only_seen_through_a_likelihood():
    p = softmax(np.column_stack([0 * X[:, 0], 1 + X[:, 0]]), axis=1)
    y = RNG.normal(2.0 * labels(p)[:, 1])
    assert divergence(p, fit_classifier(X, COUNTS, norm.pdf(y[:, None], [0, 2]))[0]) < 0.01


def test_no_columns_and_weights():
    model, freedom = fit_classifier(np.empty((3, 0)), [], np.eye(3), np.array([500, 300, 200]))
    assert_allclose(np.exp(model.log_proba(np.empty((2, 0)))), [[0.5, 0.3, 0.2]] * 2, atol=1e-3)
    assert freedom == pytest.approx(2, abs=0.01)
    classes, weights = np.eye(2)[(X[:200, 0] > X[200:400, 0]) * 1], RNG.integers(3, size=200)
    weighted = fit_classifier(X[:200], COUNTS, classes, weights)[0]
    copied = fit_classifier(X[:200].repeat(weights, 0), COUNTS, classes.repeat(weights, 0))[0]
    assert_allclose(weighted.log_proba(X), copied.log_proba(X), atol=1e-4)


def test_the_graph_equals_the_numbers(uncompiled):
    import pytensor.tensor as pt

    classes = np.eye(2)[(X[:, 0] * X[:, 1] + X[:, 2] > 1) * 1]
    for width in (3, 0):
        model = fit_classifier(X[:, :width], COUNTS[:width], classes)[0]
        for rows in (X[0, :width], X[:6, :width].reshape(2, 3, width)):
            assert_allclose(model.log_proba(pt.as_tensor(rows), pt).eval(), model.log_proba(rows))
