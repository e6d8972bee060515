"""Random compositions of every feature of a scalar's distribution, built by hand or fitted."""

from typing import NamedTuple

import numpy as np

import pymc_csrbf as csrbf
from pymc_csrbf import stats
from tests import fitted

FEATURES = "given", "kernel", "tail", "warp", "ensemble", "grid", "atoms", "holes", "upper"
FEATURES_OF_FITS = *FEATURES[:2], *FEATURES[3:], "censoring", "weights", "entry", "exposure"


class Composition(NamedTuple):
    """A distribution, three encoded rows for it, and its estimator and data if it was fitted."""

    density: object
    given: np.ndarray
    estimator: object = None
    data: tuple = ()
    options: tuple = ()


def designs(features, count, seed):
    """Return `count` random subsets in which every two features meet, and each occurs alone."""
    rng = np.random.default_rng(seed)
    while True:
        table = 1 * (rng.random((count, len(features))) < 0.55)
        if (table.T @ table).all() and (table.T @ (1 - table) + np.eye(len(features))).all():
            return ["-".join(np.array(features)[row > 0]) for row in table]


def built(design, rng):
    has, upper = set(design.split("-")), 12.0 if "upper" in design else None
    settings = {"bounds": (0, upper), "step": rng.choice([1, 0.1, 0.5]) if "grid" in has else None}
    outcome = stats.Outcome(**settings)
    if "atoms" in has:
        atoms = np.sort(rng.choice([0, 2, 12], rng.integers(1, 3), replace=False))
        outcome = fitted.with_atoms(tuple(atoms), 2 * ("given" in has), **settings)
    members = []
    for weight in rng.dirichlet([3, 3, 3]) if "ensemble" in has else [1.0]:
        curved = [fitted.LOG, fitted.LOGIT][rng.integers(2)]
        warp = curved if "warp" in has and (not members or rng.random() < 0.5) else fitted.PLAIN
        center, size = warp.forward(rng.uniform(1, 7, 2)), 1.5 if warp.is_identity else 0.5
        shape = {
            "w": rng.dirichlet([3, 3]),
            "kernel": rng.choice(["C4", "C6"]) if "kernel" in has else "C2",
            "tail": rng.uniform(0.01, 0.1) * ("tail" in has),
            **fitted.ends(warp, outcome),
        }
        if "given" in has:
            chol = np.array([[size, 0, 0], [0.5, 1.2, 0], [-0.3, 0.2, 1.5]])
            center = np.column_stack([center, rng.uniform(-0.5, 0.5, (2, 2))])
            first = fitted.SKEW if "warp" in has else fitted.PLAIN
            plain, warps = stats.Conditional(center, chol=chol, **shape), (first, fitted.PLAIN)
        else:
            plain, warps = stats.Univariate(center, sigma=size, **shape), ()
        members.append(stats.Member(weight, plain, (warp, *warps)))
    if "given" not in has:
        return Composition(stats.FittedUnivariate(members, outcome), np.empty((3, 0)))
    inputs = fitted.WITH_HOLES if "holes" in has else fitted.KINDS
    given = fitted.HOLED if "holes" in has else fitted.GIVEN
    return Composition(stats.FittedConditional(members, outcome, inputs), given)


def fit(design, rng, n=150):
    has, options = set(design.split("-")), {}
    X = np.column_stack([rng.normal(size=n), rng.integers(3, size=n)])
    y = np.exp(rng.normal(0.8 + 0.3 * X[:, 0] + 0.2 * X[:, 1], 0.45)) % 12
    y = (y.round() if "grid" in has else y) * (rng.random(n) > 0.3 * ("atoms" in has))
    if "censoring" in has:
        options["censoring"], y = (y > 7) - 1 * ((y > 0) & (y < 1.5)), y.clip(max=7)
    if "entry" in has:
        options["entry"] = np.where((y > 2) & (rng.random(n) < 0.4), 2.0, np.nan)
        if "censoring" not in has:
            options["interval_end"] = np.where((y > 3) & (y < 5), y + 2, np.nan)
    if {"exposure", "given"} <= has:
        options["exposure"] = rng.uniform(0.5, 2, n)
    if "holes" in has:
        X[rng.random(X.shape) < 0.1] = X[0, 0] = np.nan
    settings = {
        "bounds": (0, 12 if "upper" in has else None),
        "kernel": "C4" if "kernel" in has else "C2",
        "warp": "auto" if "warp" in has else None,
        "ensemble": "ensemble" in has,
        "step": 1 if "grid" in has else None,
        "atoms": [0] if "atoms" in has else None,
        "missing": "marginalize" if "holes" in has else "error",
        "n_components": 2,
        "random_state": 0,
    }
    weights = rng.integers(3, size=n) if "weights" in has else None
    if "given" in has:
        estimator, data = csrbf.ConditionalWendlandDensity(categorical=[1], **settings), (X, y)
    else:
        estimator, data = csrbf.WendlandDensity(**settings), (y[:, None],)
    estimator.fit(*data, sample_weight=weights, **options)
    given = X[:3, : 2 * ("given" in has)]
    if "exposure" in options:
        given = np.column_stack([given, np.log(options["exposure"][:3])])
    return Composition(estimator.density_, given, estimator, data, options)


BUILT = {f"built:{x}": (built, x) for x in designs(FEATURES, 12, 0)}
FITS = {f"fit:{x}": (fit, x) for x in designs(FEATURES_OF_FITS, 14, 1)}


def compose(name):
    make, design = (BUILT | FITS)[name]
    return make(design, np.random.default_rng(list(name.encode())))
