"""The Bayesian network that users build."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any, ClassVar, Self, TypeAlias

import networkx as nx
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, DensityMixin
from sklearn.utils._param_validation import Interval, StrOptions
from sklearn.utils.validation import check_is_fitted

from pymc_csrbf._limits import require_within
from pymc_csrbf._messages import warn
from pymc_csrbf._seeds import as_generator, stream_for
from pymc_csrbf.network.inference import Engine
from pymc_csrbf.network.labels import category_index, labelled_cases, pymc_names
from pymc_csrbf.network.nodes import Node, Shares
from pymc_csrbf.network.posterior import Posterior
from pymc_csrbf.network.prediction import Predictor, effort_for, node_scores, read_partial
from pymc_csrbf.network.questions import answer
from pymc_csrbf.network.training import train
from pymc_csrbf.stats import RandomState
from pymc_csrbf.tables import (
    Column,
    Source,
    advise,
    decode,
    describe_columns,
    encode,
    listed_categories,
    position_of,
)

Edges: TypeAlias = Iterable[tuple[Hashable, Hashable]] | nx.DiGraph

#: The score of a row whose holes must be sampled rests on this many effective draws.
_SCORE_SAMPLES = 1_000


class WendlandNetwork(DensityMixin, BaseEstimator):
    """A Bayesian network of Wendland mixtures and categorical nodes.

    A continuous root is a `WendlandDensity`, and a continuous child a
    `ConditionalWendlandDensity`. A categorical node is a table of probabilities, or a logistic
    model if it has a numeric parent.
    The product is an exactly normalised joint density with no mass outside `bounds`.

    Parameters
    ----------
    edges : list of (parent, child), networkx.DiGraph, "learn" or "complete", default "learn"
        Every column of the data is a node, with or without edges. "complete" joins each column
        to all later ones, categorical columns first, and so assumes no independence.
    bounds : dict, optional
        ``(lower, upper)`` by column, ends included; None means no bound on that side.
    atoms : dict or "auto", optional
        By column, the values that have a probability of their own, or "auto" to find them.
    step : dict, optional
        By column, the spacing of the grid on which its values lie: 1 for counts.
    missing : {"error", "marginalize"}, default "error"
        With "marginalize", a NaN or null is unknown, in fitting, scoring and prediction.
    categorical : list or dict, optional
        Columns to read as categorical, beside those of text, booleans or ``category`` dtype. A
        dict gives each one's categories, which may include some that the training rows lack.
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
        Each node's parents: the categorical ones, and then the numeric ones.
    densities_ : dict
        For each node, a dict from a tuple of its first categorical parents' values to a
        distribution with SciPy's methods, or a Series of probabilities. A row uses the longest
        tuple that matches it. With numeric parents, ``at(given)`` takes their values first.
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
        "atoms": [Mapping, StrOptions({"auto"}), None],
        "step": [Mapping, None],
        "missing": [StrOptions({"error", "marginalize"})],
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
        atoms: Mapping[Hashable, Any] | str | None = None,
        step: Mapping[Hashable, float] | None = None,
        missing: str = "error",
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
        self.atoms = atoms
        self.step = step
        self.missing = missing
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
            An array's columns are named 0, 1, ...
        y : ignored
        """
        self._validate_params()
        settings = self.get_params(deep=False)
        for name, value in settings.items():
            if isinstance(value, Iterator):
                raise ValueError(f"{name} is an iterator, which one fit would use up: pass a list.")
        frame = Source.of(X, flat_is_column=True)
        require_within("nodes", len(frame.names), "The number of columns", "Split the table.")
        kinds = {name: settings[name] for name in ("bounds", "atoms", "step", "categorical")}
        columns = describe_columns(frame, **kinds)
        rows = encode(frame, columns, holes=self.missing == "marginalize")
        listed = listed_categories(self.categorical, frame.names)
        for j, column in enumerate(columns):
            advise(column, frame.column(j), "node", listed=column.name in listed)
        nodes, notices = train(rows, columns, settings)
        for message, category in notices:
            warn(message, category)
        self._adopt(columns, nodes)
        return self

    def score_nodes(self, X: Any) -> pd.DataFrame:
        """Return each node's log-density given its parents, for each row of `X`; shape (n, d).

        Columns are matched by name, and those that are not nodes are ignored. A hole scores 0,
        and a cell below one is scored given the known cells of the nodes before it, so that
        each row adds up to `score_samples`.
        """
        engine, rows, frame = self._scored(X)
        scores = node_scores(engine, rows)
        named = {column.name: scores[:, j] for j, column in enumerate(self._columns)}
        return pd.DataFrame(named, index=frame.index)

    def score_samples(self, X: Any) -> np.ndarray:
        """Return the joint log-density of each row of `X`; shape (n,), -inf outside `bounds`.

        A row with holes gets the marginal log-density of its known cells.
        """
        engine, rows, _ = self._scored(X)
        return engine.log_marginal(rows)

    def score(self, X: Any, y: None = None) -> float:
        """Return the mean joint log-density of the rows of `X`."""
        return float(self.score_samples(X).mean())

    def predict(
        self, X: Any, target: Hashable, *, n_samples: int = 200, random_state: RandomState = None
    ) -> pd.Series:
        """Return the mean or likeliest category of `target` in each row of `X`; shape (n,).

        The answer is exact where the target's parents, children and children's parents are
        known. Elsewhere the unknown cells are sampled.

        Parameters
        ----------
        X : pandas or Polars frame, dict of columns, or (n, d) array_like
            A node that it lacks is unknown. Its own `target` column, if any, is ignored.
        target : column name
        n_samples : int, default 200
            The effective number of draws for a row that needs them.
        random_state : int, Generator or RandomState, optional
            By default, the network's own.

        Raises
        ------
        ValueError
            If a row's known cells are impossible.
        """
        j, rows, frame = self._asked(X, target)
        values = self._predictor(n_samples, random_state).likeliest(rows, [j])[:, j]
        return pd.Series(self._columns[j].decode(values), frame.index, name=target)

    def predict_proba(
        self, X: Any, target: Hashable, *, n_samples: int = 200, random_state: RandomState = None
    ) -> pd.DataFrame:
        """Return the probabilities of a categorical `target` in each row of `X`; shape (n, C).

        The columns are ``categories_[target]``. The parameters are those of `predict`.
        """
        j, rows, frame = self._asked(X, target)
        column = self._columns[j]
        if column.categories is None:
            raise ValueError(
                f"The target, {column.label}, is not categorical: use predict for its mean, or "
                "query for its distribution."
            )
        shares = self._predictor(n_samples, random_state).means(rows, [j])[j]
        return pd.DataFrame(shares, frame.index, category_index(column))

    def impute(
        self, X: Any, *, draw: bool = False, n_samples: int = 200, random_state: RandomState = None
    ) -> Any:
        """Return a copy of `X`, of the same type, with holes filled from each row's other cells.

        Parameters
        ----------
        X : pandas or Polars frame, dict of columns, or (n, d) array_like
            A node that it lacks is unknown, and is not added. Other columns stay as they are.
        draw : bool, default False
            Fill a row's holes with one joint draw, not with their means and likeliest categories.
            Only a draw is sure to lie on a column's grid.
        n_samples, random_state
            As in `predict`. For several imputations, pass a different seed for each.
        """
        check_is_fitted(self)
        frame = Source.of(X, flat_is_column=True)
        rows, names = read_partial(frame, self._columns, holes=True), set(frame.names)
        present = [j for j, column in enumerate(self._columns) if column.name in names]
        predictor = self._predictor(n_samples, random_state)
        rows = predictor.drawn(rows) if draw else predictor.likeliest(rows, present)
        return frame.filled(
            {self._columns[j].name: self._columns[j].decode(rows[:, j]) for j in present}
        )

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
            For any nodes, upstream or downstream: a value, a range ``(lower, upper)`` with its
            ends included and None for no end, or a list of categories.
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
        fit = [(node.n_parameters, *self._columns[node.column].observed) for node in self._nodes]
        shares = [node.cases[min(node.cases)] for node in self._nodes]
        counted = [part.p for part in shares if isinstance(part, Shares)]
        return stream_for(random_state, self.random_state, fit, *counted)

    def _engine(self, n_samples: int, rng: np.random.Generator) -> Engine:
        return Engine(self._nodes, self._columns, rng, effort_for(n_samples))

    def _predictor(self, n_samples: int, random_state: RandomState) -> Predictor:
        return Predictor(self._engine(n_samples, self._generator(random_state)))

    def _scored(self, X: Any) -> tuple[Engine, np.ndarray, Source]:
        check_is_fitted(self)
        frame = Source.of(X, flat_is_column=True)
        rows = encode(frame, self._columns, holes=self.missing == "marginalize")
        # A fixed seed, so that a score does not change from one call to the next.
        return self._engine(_SCORE_SAMPLES, as_generator(0)), rows, frame

    def _asked(self, X: Any, target: Hashable) -> tuple[int, np.ndarray, Source]:
        check_is_fitted(self)
        j = position_of(target, [column.name for column in self._columns], "target")
        frame = Source.of(X, flat_is_column=True)
        return j, read_partial(frame, self._columns, self.missing == "marginalize", j), frame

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
