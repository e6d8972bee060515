"""The Bayesian network that users build."""

import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any, ClassVar, Self, TypeAlias

import networkx as nx
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, DensityMixin
from sklearn.utils._param_validation import Interval, StrOptions
from sklearn.utils.validation import check_is_fitted

from pymc_csrbf.network.labels import labelled_cases, pymc_names
from pymc_csrbf.network.nodes import Node
from pymc_csrbf.network.posterior import Posterior
from pymc_csrbf.network.questions import answer
from pymc_csrbf.network.training import train
from pymc_csrbf.stats.components import RandomState
from pymc_csrbf.tables import Column, Source, advise, decode, describe_columns, encode

Edges: TypeAlias = Iterable[tuple[Hashable, Hashable]] | nx.DiGraph


class WendlandNetwork(DensityMixin, BaseEstimator):
    """A Bayesian network of Wendland mixtures and categorical nodes.

    A continuous root is a `WendlandDensity`, and a continuous child a
    `ConditionalWendlandDensity`, with one fit for each combination of its categorical parents.
    The product is an exactly normalised joint density with no mass outside `bounds`.

    Parameters
    ----------
    edges : list of (parent, child), networkx.DiGraph, "learn" or "complete", default "learn"
        Every column of the data is a node, with or without edges. "complete" joins each column
        to all later ones, categorical columns first, and so assumes no independence.
    bounds : dict, optional
        ``(lower, upper)`` by column, ends included; None means no bound on that side.
    categorical : list or dict, optional
        Columns to read as categorical, beside those of text, booleans or ``category`` dtype. A
        dict gives each one's categories, which may include some that the training rows lack.
        A categorical node takes only categorical parents.
    max_parents : int or None, default 3
        For "learn": the most parents of a node.
    required_edges, forbidden_edges : list of (parent, child), optional
        For "learn": edges that the graph must have, and must not have.
    criterion : {"bic", "aic"}, default "bic"
        For "learn": what the search lowers. "aic" keeps weaker edges.
    estimator_params : dict, optional
        Settings for the estimators of the continuous nodes, such as ``{"ensemble": True}``. The
        search for the graph does not use them.
    n_jobs : int, optional
        How many nodes joblib fits at once. It does not change the result.
    verbose : int, default 0
        Show a progress bar.
    random_state : int, Generator or RandomState, optional
        Seeds the fit, and `sample` and `query` unless they are given a seed.

    Attributes
    ----------
    graph_ : networkx.DiGraph
    parents_ : dict
        Each node's parents: the categorical ones, and then the continuous ones.
    densities_ : dict
        For each node, a dict from a tuple of its first categorical parents' values to a
        `stats.Univariate`, a `stats.Conditional` given the continuous parents, or a Series of
        probabilities. A row uses the longest tuple that matches it.
    categories_ : dict
        Each categorical node's categories. In PyMC a category is its position in this list.
    pymc_names_ : dict
        Each node's name in `to_pymc`.
    n_parameters_ : float
    n_features_in_ : int
    feature_names_in_ : (d,) ndarray

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> a = rng.uniform(1, 3, size=300)
    >>> frame = pd.DataFrame({"a": a, "b": rng.gamma(5, a)})
    >>> net = WendlandNetwork([("a", "b")], bounds={"b": (0, None)}, random_state=0).fit(frame)
    >>> bool(net.query(evidence={"b": 18.0}).mean()["a"] > 2)
    True
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "edges": [StrOptions({"learn", "complete"}), Iterable],
        "bounds": [Mapping, None],
        "categorical": [Iterable, None],
        "max_parents": [Interval(Integral, 0, None, closed="left"), None],
        "required_edges": [Iterable, None],
        "forbidden_edges": [Iterable, None],
        "criterion": [StrOptions({"bic", "aic"})],
        "estimator_params": [Mapping, None],
        "n_jobs": [Integral, None],
        "verbose": ["verbose"],
        "random_state": ["random_state", np.random.Generator],
    }

    def __init__(
        self,
        edges: Edges | str = "learn",
        *,
        bounds: Mapping[Hashable, tuple[float | None, float | None]] | None = None,
        categorical: Iterable[Hashable] | Mapping[Hashable, Sequence] | None = None,
        max_parents: int | None = 3,
        required_edges: Edges | None = None,
        forbidden_edges: Edges | None = None,
        criterion: str = "bic",
        estimator_params: Mapping[str, Any] | None = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: RandomState = None,
    ) -> None:
        self.edges = edges
        self.bounds = bounds
        self.categorical = categorical
        self.max_parents = max_parents
        self.required_edges = required_edges
        self.forbidden_edges = forbidden_edges
        self.criterion = criterion
        self.estimator_params = estimator_params
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def fit(self, X: Any, y: None = None) -> Self:
        """Fit every node, after learning the graph if ``edges="learn"``.

        Parameters
        ----------
        X : pandas or Polars frame, dict of columns, or (n, d) array_like
            Without missing values. An array's columns are named 0, 1, ...
        y : ignored
        """
        self._validate_params()
        settings = self.get_params(deep=False)
        for name, value in settings.items():
            if isinstance(value, Iterator):
                raise ValueError(f"{name} is an iterator, which one fit would use up: pass a list.")
        frame = Source.of(X, flat_is_column=True)
        columns = describe_columns(frame, bounds=self.bounds, categorical=self.categorical)
        for j, column in enumerate(columns):
            if column.categories is not None:
                advise(
                    column, frame.column(j), "node", listed=column.name in (self.categorical or ())
                )
        nodes, notices = train(encode(frame, columns), columns, settings)
        for message, category in notices:
            warnings.warn(message, category, stacklevel=2)
        self._adopt(columns, nodes)
        return self

    def score_nodes(self, X: Any) -> pd.DataFrame:
        """Return each node's log-density given its parents, for each row of `X`; shape (n, d).

        Columns are matched by name, and those that are not nodes are ignored.
        """
        check_is_fitted(self)
        frame = Source.of(X, flat_is_column=True)
        rows = encode(frame, self._columns)
        scores = {node.column: node.logpdf(rows) for node in self._nodes}
        named = {column.name: scores[j] for j, column in enumerate(self._columns)}
        return pd.DataFrame(named, index=frame.index)

    def score_samples(self, X: Any) -> np.ndarray:
        """Return the joint log-density of each row of `X`; shape (n,), -inf outside `bounds`."""
        return self.score_nodes(X).to_numpy().sum(axis=1)

    def score(self, X: Any, y: None = None) -> float:
        """Return the mean joint log-density of the rows of `X`."""
        return float(self.score_samples(X).mean())

    def sample(
        self, n_samples: int = 1, do: Mapping | None = None, random_state: RandomState = None
    ) -> pd.DataFrame:
        """Return exact, independent draws of every node; shape (`n_samples`, d).

        Parameters
        ----------
        n_samples : int
        do : dict, optional
            Interventions: each of these nodes is cut off from its parents and set to one value.
        random_state : int, Generator or RandomState, optional
            By default, the network's own.
        """
        check_is_fitted(self)
        rng = self._generator(random_state)
        rows = answer(self._nodes, self._columns, None, do, n_samples, 1, rng)[0]
        return decode(rows, self._columns)

    def query(
        self,
        evidence: Mapping | None = None,
        do: Mapping | None = None,
        *,
        n_samples: int = 20_000,
        max_samples: int = 1_000_000,
        random_state: RandomState = None,
    ) -> Posterior:
        """Return the distribution of all the nodes given evidence and interventions.

        Parameters
        ----------
        evidence : dict, optional
            One observed value for each of any nodes, upstream or downstream.
        do : dict, optional
            Interventions, as in `sample`. The evidence is observed after them.
        n_samples : int, default 20,000
            The draws to return. Weighted draws are made until they are worth this many.
        max_samples : int, default 1,000,000
            The most weighted draws to make.
        random_state : int, Generator or RandomState, optional
            By default, the network's own.

        Raises
        ------
        ValueError
            If the evidence is impossible.

        Warns
        -----
        UserWarning
            If the effective sample size stays under a tenth of `n_samples`, or a value lies far
            beyond the training rows.
        """
        check_is_fitted(self)
        rng = self._generator(random_state)
        rows, *rest = answer(self._nodes, self._columns, evidence, do, n_samples, max_samples, rng)
        return Posterior(rows, self._columns, *rest)

    def to_pymc(self, size: int | None = None) -> Any:
        """Return a new `pm.Model` with one free variable a node, and fixed parameters.

        Its joint log-density equals `score_samples`. See `pymc_names_` and `categories_` for
        the variables' names and the categories' codes.

        Parameters
        ----------
        size : int, optional
            Make each variable a vector of this many independent rows, not a scalar.
        """
        from pymc_csrbf.network.pymc_model import build_model

        check_is_fitted(self)
        return build_model(self._nodes, self._columns, list(self.pymc_names_.values()), size)

    def plot(self, ax: Any = None) -> Any:
        """Draw the graph, parents above children, and return the Matplotlib axes.

        Continuous nodes are blue and rounded; categorical ones are orange and square.
        """
        from pymc_csrbf.network.plot import plot_graph

        check_is_fitted(self)
        return plot_graph(self.graph_, set(self.categories_), ax)

    def _generator(self, random_state: RandomState) -> np.random.Generator:
        return np.random.default_rng(self.random_state if random_state is None else random_state)

    def _adopt(self, columns: Sequence[Column], nodes: Sequence[Node]) -> None:
        """Set the fitted attributes from nodes in which parents come before their children."""
        names = [column.name for column in columns]
        self._columns, self._nodes = columns, nodes
        by_column = sorted(nodes, key=lambda node: node.column)
        self.parents_ = {names[one.column]: [names[j] for j in one.parents] for one in by_column}
        self.densities_ = {names[one.column]: labelled_cases(one, columns) for one in by_column}
        self.graph_ = nx.DiGraph()
        self.graph_.add_nodes_from(names)
        self.graph_.add_edges_from((u, v) for v, own in self.parents_.items() for u in own)
        self.categories_ = {one.name: list(one.categories) for one in columns if one.categories}
        self.pymc_names_ = pymc_names(names)
        self.n_parameters_ = float(sum(node.n_parameters for node in nodes))
        self.n_features_in_ = len(names)
        self.feature_names_in_ = np.fromiter(names, dtype=object)
