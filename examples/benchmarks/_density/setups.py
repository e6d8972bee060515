"""The paper's 12 set-ups, and others, as functions from a seed to a training and a test set."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from sklearn import datasets

POSITIVE, UNIT, FREE = (0.0, np.inf), (0.0, 1.0), (-np.inf, np.inf)
TEST_ROWS = 2000


@dataclass(frozen=True)
class Setup:
    """A density to estimate. A conditional's target is the last column.

    `bounds` is the last column's domain. In a joint set-up it holds for every column, and only
    the peers use it.
    """

    name: str
    split: Callable[[np.random.Generator], tuple[np.ndarray, np.ndarray]]
    bounds: tuple[float, float] = FREE
    conditional: bool = False
    truth: object = None


class BetaMixture:
    """The paper's 0.6 Beta(2, 12) + 0.4 Beta(12, 2)."""

    left, right = stats.beta(2, 12), stats.beta(12, 2)

    def __getattr__(self, name):
        if name not in ("pdf", "cdf", "moment"):
            raise AttributeError(name)
        return lambda x: 0.6 * getattr(self.left, name)(x) + 0.4 * getattr(self.right, name)(x)

    def rvs(self, size, random_state):
        left, right = (part.rvs(size, random_state) for part in (self.left, self.right))
        return np.where(random_state.random(size) < 0.6, left, right)


def shuffled(rows, test_share):
    rows = np.asarray(rows, dtype=float).reshape(len(rows), -1)
    test = int(np.ceil(test_share * len(rows)))
    return lambda rng: tuple(np.split(rng.permutation(rows), [len(rows) - test]))


def _drawn(draw, train, test=TEST_ROWS):
    return lambda rng: tuple(np.split(draw(rng, train + test).reshape(train + test, -1), [train]))


def _known(name, truth, train, bounds=FREE, test=TEST_ROWS):
    split = _drawn(lambda rng, n: truth.rvs(n, rng), train, test)
    return Setup(name, split, bounds, truth=truth)


@cache
def read(folder, name):
    path = Path(folder) / f"{name}.csv"
    if not path.is_file():
        raise SystemExit(f"{path} is missing; docs/paper.md says where to get it.")
    return pd.read_csv(path)


def from_file(folder, name, file, columns, conditional=False):
    table = read(folder, file)
    if missing := [column for column in columns if column not in table]:
        raise SystemExit(f"{file}.csv lacks the columns {missing}; see docs/paper.md.")
    split = shuffled(table[columns], 0.1 if conditional else 0.2)
    return Setup(name, split, POSITIVE, conditional)


def paper_setups(folder):
    """Return the paper's 12 set-ups, or only the two synthetic ones without a data folder."""
    synthetic = [
        _known("Beta mixture", BetaMixture(), 1600, UNIT, test=400),
        _known("Pareto", stats.genpareto(-0.25, loc=1, scale=3), 800, (1.0, 13.0), test=200),
    ]
    if folder is None:
        return synthetic
    real = [
        ("Abalone length", "abalone", ["length"]),
        ("Abalone height", "abalone", ["height"]),
        ("Abalone whole weight", "abalone", ["whole_weight"]),
        ("Abalone shell weight", "abalone", ["shell_weight"]),
        ("Fat, chest", "bodyfat", ["fat", "chest"]),
        ("Weight, abdomen", "bodyfat", ["weight", "abdomen"]),
        ("Glass", "glass", ["RI", "Na", "Mg", "Ca"], True),
        ("Chickenpox A", "chickenpox", ["BUDAPEST", "BARANYA", "BACS", "BORSOD"], True),
        ("Body fat", "bodyfat", ["weight", "chest", "hip", "abdomen"], True),
        ("Chickenpox B", "chickenpox", ["PEST", "BARANYA", "BACS", "BUDAPEST"], True),
    ]
    return synthetic + [from_file(folder, *entry) for entry in real]


def gaussian_clusters(k, d, spread=3.0):
    """Return a sampler of `k` Gaussian clusters whose places and shapes change with the seed."""

    def draw(rng, n):
        centers = spread * rng.normal(size=(k, d))
        shapes = np.eye(d) + rng.normal(size=(k, d, d)) * 0.6 / np.sqrt(d)
        labels = rng.choice(k, n, p=rng.dirichlet(np.full(k, 8.0)))
        return centers[labels] + np.einsum("nij,nj->ni", shapes[labels], rng.normal(size=(n, d)))

    return draw


def _banana(rng, n):
    x = rng.normal(size=n)
    return np.column_stack([x, x**2 + 0.5 * rng.normal(size=n)])


def _student(rng, n):
    return gaussian_clusters(1, 3, 0.0)(rng, n) / np.sqrt(rng.chisquare(4, (n, 1)) / 4)


def _regression(p, target):
    def draw(rng, n):
        X = rng.normal(size=(n, p))
        return np.column_stack([X, target(rng, X.T, rng.normal(size=n))])

    return draw


def other_setups():
    """Return set-ups that need no files: scikit-learn's bundled data, and synthetic ones."""
    iris, wine = datasets.load_iris().data, datasets.load_wine().data
    cancer = datasets.load_breast_cancer().data
    diabetes = np.column_stack(datasets.load_diabetes(return_X_y=True, scaled=False))
    real = [
        ("Iris petal length", iris[:, 2], False),
        ("Wine malic acid", wine[:, 1], False),
        ("Tumour area", cancer[:, 3], False),
        ("Diabetes progression", diabetes[:, -1], False),
        ("Iris, 4 columns", iris, False),
        ("Wine, 3 columns", wine[:, [0, 6, 9]], False),
        ("Tumour, 5 columns", cancer[:, [0, 1, 4, 5, 8]], False),
        ("Progression given 3", diabetes[:, [2, 3, 8, -1]], True),
        ("Wine colour given 2", wine[:, [0, 6, 9]], True),
        ("Tumour concavity given 3", cancer[:, [0, 4, 5, 6]], True),
    ]
    targets = [
        ("Linear, n=100", 3, 100, FREE, lambda rng, x, e: x[0] - 0.5 * x[1] + e),
        ("Sine, n=400", 1, 400, FREE, lambda rng, x, e: np.sin(2 * x[0]) + 0.25 * e),
        ("Heteroscedastic, n=500", 2, 500, FREE, lambda rng, x, e: x[0] + np.exp(x[1] / 2) * e),
        (
            "Two branches, n=500",
            1,
            500,
            FREE,
            lambda rng, x, e: np.sign(e) * x[0] + rng.normal(0, 0.3, len(e)),
        ),
        (
            "Gamma regression, n=300",
            2,
            300,
            POSITIVE,
            lambda rng, x, e: rng.gamma(2, np.exp(x[0] / 2)),
        ),
    ]
    return [
        *(Setup(name, shuffled(rows, 0.2), POSITIVE, kind) for name, rows, kind in real),
        _known("Normal, n=60", stats.norm(), 60),
        _known("Exponential, n=100", stats.expon(), 100, POSITIVE),
        _known("Uniform, n=300", stats.uniform(), 300, UNIT),
        _known("Log-normal, n=1000", stats.lognorm(1.0), 1000, POSITIVE),
        _known("Student t(3), n=500", stats.t(3), 500),
        Setup("3 Gaussians, n=2000", _drawn(gaussian_clusters(3, 1), 2000)),
        Setup("3 Gaussians in 2-D, n=300", _drawn(gaussian_clusters(3, 2), 300)),
        Setup("4 Gaussians in 4-D, n=2000", _drawn(gaussian_clusters(4, 4), 2000)),
        Setup("Banana, n=600", _drawn(_banana, 600)),
        Setup("Student t(4) in 3-D, n=500", _drawn(_student, 500)),
        *(
            Setup(name, _drawn(_regression(p, target), n), bounds, True)
            for name, p, n, bounds, target in targets
        ),
    ]


def wide_setups():
    """Return set-ups with 10 and 20 columns."""
    cancer = datasets.load_breast_cancer().data

    def curved(rng, x, e):
        return x[0] + np.abs(x[1]) + 0.5 * e

    return [
        setup
        for d in (10, 20)
        for setup in (
            Setup(f"Tumour, {d} columns", shuffled(cancer[:, :d], 0.2), POSITIVE),
            Setup(f"3 Gaussians in {d}-D, n=500", _drawn(gaussian_clusters(3, d), 500)),
            Setup(f"3 Gaussians in {d}-D, n=2000", _drawn(gaussian_clusters(3, d), 2000)),
            Setup(
                f"Kink given {d - 1}, n=1000", _drawn(_regression(d - 1, curved), 1000), FREE, True
            ),
        )
    ]
