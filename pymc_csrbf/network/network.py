"""The Bayesian network that users build."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from numbers import Integral
from typing import Any, ClassVar, Self, TypeAlias

import networkx as nx
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, DensityMixin, clone
from sklearn.utils._param_validation import Interval, StrOptions
from sklearn.utils.validation import check_is_fitted

from pymc_csrbf._limits import require_draws
from pymc_csrbf._messages import shorten
from pymc_csrbf._seeds import as_generator, stream_for
from pymc_csrbf.network.bootstrap import bootstrap_nodes, edge_shares
from pymc_csrbf.network.causal import (
    Effect,
    Question,
    counterfactual_rows,
    estimate_effect,
    read_do,
    read_where,
)
from pymc_csrbf.network.fitting import NodeFitter
from pymc_csrbf.network.inference import Engine
from pymc_csrbf.network.labels import category_index, labelled_cases, pymc_names
from pymc_csrbf.network.nodes import Node
from pymc_csrbf.network.posterior import Posterior
from pymc_csrbf.network.prediction import (
    Predictor,
    effort_for,
    node_scores,
    read_partial,
    require_in_bounds,
)
from pymc_csrbf.network.questions import Query
from pymc_csrbf.network.reading import read_training
from pymc_csrbf.network.training import counted, train_on
from pymc_csrbf.network.workers import open_workers
from pymc_csrbf.stats import RandomState
from pymc_csrbf.tables import (
    Column,
    Partitioned,
    Source,
    as_weights,
    encode,
    position_of,
    weighted_total,
)

Edges: TypeAlias = Iterable[tuple[Hashable, Hashable]] | nx.DiGraph

#: The score of a row whose holes must be sampled rests on this many effective draws.
_SCORE_SAMPLES = 1_000
#: One draw of a row's holes rests on this many.
_FILL_SAMPLES = 100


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
    unseen : {"error", "average"}, default "error"
        With "average", a category that the fit has not met is unknown, as a hole is.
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
        How many fits joblib runs at once. It does not change the result.
    verbose : int, default 0
        Show a progress bar.
    random_state : int, Generator or RandomState, optional
        Seeds the fit, and every method that draws unless it is given a seed.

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
        "unseen": [StrOptions({"error", "average"})],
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
        unseen: str = "error",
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
        self.unseen = unseen
        self.categorical = categorical
        self.max_parents = max_parents
        self.required_edges = required_edges
        self.forbidden_edges = forbidden_edges
        self.criterion = criterion
        self.estimator_params = estimator_params
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give a pickle from an earlier release the setting and the labels that it lacks."""
        super().__setstate__({"unseen": "error"} | state)
        if "_nodes" in state and "unseen" not in state:
            self._adopt(self._columns, self._nodes)

    def fit(self, X: Any, y: None = None, sample_weight: Any = None) -> Self:
        """Fit every node, after learning the graph if ``edges="learn"``.

        Parameters
        ----------
        X : pandas or Polars frame, dict of columns, or (n, d) array_like
            An array's columns are named 0, 1, ... A Dask array or frame stays on its workers.
        y : ignored
        sample_weight : (n,) array_like, optional
            How many times each row counts.
        """
        self._validate_params()
        settings = self.get_params(deep=False)
        for name, value in settings.items():
            if isinstance(value, Iterator):
                raise ValueError(f"{name} is an iterator, which one fit would use up: pass a list.")
        table = read_training(X, sample_weight, settings)
        self._adopt(table.kinds, train_on(table, settings))
        return self

    def score_nodes(self, X: Any) -> pd.DataFrame:
        """Return each node's log-density given its parents, for each row of `X`; shape (n, d).

        Columns are matched by name, and those that are not nodes are ignored. A hole scores 0,
        and a cell below one is scored given the known cells of the nodes before it, so that
        each row adds up to `score_samples`.
        """
        if parts := self._partitioned(X):
            return parts.answers(
                copy(self).score_nodes, pd.DataFrame({x.name: np.empty(0) for x in self._columns})
            )
        engine, rows, frame = self._scored(X)
        scores = node_scores(engine, rows)
        named = {column.name: scores[:, j] for j, column in enumerate(self._columns)}
        return pd.DataFrame(named, index=frame.index)

    def score_samples(self, X: Any) -> np.ndarray:
        """Return the joint log-density of each row of `X`; shape (n,), -inf outside `bounds`.

        A row with holes gets the marginal log-density of its known cells.
        """
        if parts := self._partitioned(X):
            return parts.answers(copy(self).score_samples, np.empty(0))
        engine, rows, _ = self._scored(X)
        return engine.log_marginal(rows)

    def score(self, X: Any, y: None = None, sample_weight: Any = None) -> float:
        """Return the mean joint log-density of the rows of `X`."""
        total, n = weighted_total(self.score_samples(X), sample_weight)
        return total / n

    def predict(
        self, X: Any, target: Hashable, *, n_samples: int = 200, random_state: RandomState = None
    ) -> pd.Series:
        """Return the mean or likeliest category of `target` in each row of `X`; shape (n,).

        The answer is exact where the target's parents, children and children's parents are
        known, but for a few categories. Elsewhere the unknown cells are sampled.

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
        j, column = self._target(target)
        if parts := self._partitioned(X):
            empty, options = (
                pd.Series(column.decode(np.empty(0)), name=target),
                self._options(n_samples, random_state),
            )
            return parts.answers(copy(self).predict, empty, target=target, **options)
        rows, frame = self._asked(X, j)
        values = self._predictor(n_samples, random_state, rows).likeliest(rows, [j])[:, j]
        return pd.Series(column.decode(values), frame.index, name=target)

    def predict_proba(
        self, X: Any, target: Hashable, *, n_samples: int = 200, random_state: RandomState = None
    ) -> pd.DataFrame:
        """Return the probabilities of a categorical `target` in each row of `X`; shape (n, C).

        The columns are ``categories_[target]``. The parameters are those of `predict`.
        """
        j, column = self._target(target)
        if column.categories is None:
            raise ValueError(
                f"The target, {column.label}, is not categorical: use predict for its mean, or "
                "query for its distribution."
            )
        if parts := self._partitioned(X):
            empty = pd.DataFrame(columns=category_index(column), dtype=float)
            options = self._options(n_samples, random_state)
            return parts.answers(copy(self).predict_proba, empty, target=target, **options)
        rows, frame = self._asked(X, j)
        shares = self._predictor(n_samples, random_state, rows).means(rows, [j])[j]
        return pd.DataFrame(shares, frame.index, category_index(column))

    def predict_quantiles(
        self,
        X: Any,
        target: Hashable,
        q: Any,
        *,
        n_samples: int = 1_000,
        random_state: RandomState = None,
    ) -> pd.DataFrame:
        """Return the quantiles of a numeric `target` in each row of `X`; shape ``(n, len(q))``.

        The columns are the probabilities `q`. The other parameters are those of `predict`.
        """
        (j, column), levels = self._target(target), np.atleast_1d(q)
        if column.categories is not None:
            raise ValueError(f"The target, {column.label}, is categorical: use predict_proba.")
        is_list = levels.ndim == 1 and levels.size and levels.dtype.kind in "iuf"
        if not is_list or not ((levels >= 0) & (levels <= 1)).all():
            raise ValueError(f"q must be a list of probabilities from 0 to 1; got {shorten(q)}.")

        def framed(values: np.ndarray, index: Any = None) -> pd.DataFrame:
            decoded = pd.DataFrame(dict(enumerate(map(column.decode, values.T))), index)
            return decoded.set_axis(levels, axis=1)

        if parts := self._partitioned(X):
            empty, options = (
                framed(np.empty((0, len(levels)))),
                self._options(n_samples, random_state),
            )
            return parts.answers(copy(self).predict_quantiles, empty, target=target, q=q, **options)
        rows, frame = self._asked(X, j)
        predictor = self._predictor(n_samples, random_state, rows)
        return framed(predictor.quantiles(rows, j, levels), frame.index)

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
        if parts := self._partitioned(X):
            options = self._options(n_samples, random_state)
            return parts.answers(copy(self).impute, parts.empty, draw=draw, **options)
        frame = self._source(X)
        rows, names = read_partial(frame, self._columns, True, self.unseen), set(frame.names)
        present = [j for j, column in enumerate(self._columns) if column.name in names]
        predictor = self._predictor(n_samples, random_state, rows)
        rows = predictor.drawn(rows) if draw else predictor.likeliest(rows, present)
        columns = self._columns
        return frame.filled(
            {columns[j].name: columns[j].decode(rows[:, j], drawn=draw) for j in present}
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
        return self.query(do=do, n_samples=n_samples, random_state=random_state).draws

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
            For any nodes, upstream or downstream: a value, a list of categories, or a range
            ``(lower, upper)`` of numbers or ordered categories, with its ends included and None
            for no end.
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
        query = Query.read(self._columns, evidence, do, self.unseen)
        rng = self._generator(random_state, query.numbers)
        return query.answer(self._nodes, n_samples, max_samples, rng)

    def effect(
        self,
        X: Any,
        treatment: Hashable,
        outcome: Hashable,
        values: Sequence | None = None,
        *,
        where: Any = None,
        category: Hashable = None,
        n: int = 10,
        sample_weight: Any = None,
        random_state: RandomState = None,
    ) -> Effect:
        """Return the mean change in `outcome` between two settings of `treatment`.

        The nodes from the treatment to the outcome are refitted to random halves of `X`, and a
        regression on their predictions for the other halves corrects their bias. The interval
        holds the noise of the rows and of the refits. It takes the graph as given.

        Parameters
        ----------
        X : pandas or Polars frame, dict of columns, or (n, d) array_like
            The rows to learn from and to average over; usually those of the fit.
        treatment, outcome : column name
        values : (a, b), optional
            The change is from ``do`` a to ``do`` b. Two categories are their own default.
        where : (n,) array_like of bool or callable, optional
            Average only over these rows, such as the treated. All rows are still learned from.
        category : optional
            For a categorical outcome, the category whose probability changes. By default, numbers
            count as themselves, and of two other categories the second is taken.
        n : int, default 10
            How many refits to make; an odd number is rounded up.
        sample_weight : (n,) array_like, optional
        random_state : int, Generator or RandomState, optional
            By default, the network's own.

        Warns
        -----
        UserWarning
            If the graph has no path from the treatment to the outcome, or the rows that get one
            value are too unlike those that get the other.

        Examples
        --------
        >>> rng = np.random.default_rng(0)
        >>> age = rng.normal(size=400)
        >>> pill = rng.logistic(size=400) < age
        >>> frame = pd.DataFrame({"pill": pill, "age": age, "pain": rng.normal(age - pill, 0.5)})
        >>> edges = [("age", "pill"), ("age", "pain"), ("pill", "pain")]
        >>> net = WendlandNetwork(edges, random_state=0).fit(frame)
        >>> round(net.effect(frame, "pill", "pain", values=(False, True)).estimate)
        -1
        """
        frame, rows, weights = self._weighted(X, sample_weight, n)
        is_learned = isinstance(self.edges, str) and self.edges == "learn"
        question = Question.read(
            self._nodes, self._columns, is_learned, treatment, outcome, values, category
        )
        chosen, kept = read_where(where, frame), weights > 0
        if not chosen[kept].any():
            raise ValueError("where picks no row.")
        predictor = self._predictor(_FILL_SAMPLES, random_state, rows)
        seed = int(predictor.engine.rng.integers(2**63))
        fitter = NodeFitter(self._columns, self.estimator_params or {}, seed)
        with open_workers(self.n_jobs, self.verbose) as workers:
            data = rows[kept], weights[kept], chosen[kept]
            return estimate_effect(question, *data, n, fitter, predictor, workers)

    def counterfactual(self, X: Any, do: Mapping, *, random_state: RandomState = None) -> Any:
        """Return a copy of `X`, of the same type, as it would have been under interventions.

        Each descendant of a node in `do` keeps its row's rank given its parents. The rank of an
        atom, a grid's point or a category is only known to lie in a range, and is drawn from it;
        categories rank in the order of `categories_`. A hole is first drawn given its row. Other
        columns stay as they are.

        Parameters
        ----------
        X : pandas or Polars frame, dict of columns, or (n, d) array_like
        do : dict
            For any nodes, one value or a value for each row.
        random_state : int, Generator or RandomState, optional
            By default, the network's own. For several draws, pass a different seed for each.
        """
        frame, columns = self._source(X), self._columns
        rows, forced = self._encoded(frame), read_do(do, columns, frame)
        predictor = self._predictor(_FILL_SAMPLES, random_state, rows, *forced.values())
        changed = counterfactual_rows(predictor, rows, forced)
        return frame.replaced(
            {
                columns[j].name: columns[j].decode(x, drawn=j not in forced)
                for j, x in changed.items()
            }
        )

    def bootstrap(
        self, X: Any, n: int = 100, *, sample_weight: Any = None, random_state: RandomState = None
    ) -> list[Self]:
        """Return `n` networks, each fitted to `X` under Dirichlet row weights.

        The spread of any answer over them is its uncertainty. A learned graph is learned again.

        Parameters
        ----------
        X : pandas or Polars frame, dict of columns, or (n_rows, d) array_like
            Usually the rows of the fit.
        n : int, default 100
        sample_weight : (n_rows,) array_like, optional
        random_state : int, Generator or RandomState, optional
            By default, the network's own.
        """
        arguments = self._resampling(X, n, sample_weight, random_state)
        networks = [clone(self).set_params(random_state=seed) for seed in arguments[-1]]
        for network, nodes in zip(networks, bootstrap_nodes(*arguments), strict=True):
            network._adopt(self._columns, nodes)
        return networks

    def edge_confidence(
        self, X: Any, n: int = 100, *, sample_weight: Any = None, random_state: RandomState = None
    ) -> pd.DataFrame:
        """Return the share of `n` bootstrap graphs that have each edge; shape (d, d).

        A row is the parent, and a column the child. The graphs are learned under the network's
        constraints, even if its own was given. The parameters are those of `bootstrap`.
        """
        shares = edge_shares(*self._resampling(X, n, sample_weight, random_state))
        names = pd.Index([column.name for column in self._columns], tupleize_cols=False)
        return pd.DataFrame(shares, names.rename("parent"), names.rename("child"))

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

    def plot(self, ax: Any = None, confidence: pd.DataFrame | None = None) -> Any:
        """Draw the graph, parents above children, and return the Matplotlib axes.

        Continuous nodes are blue and rounded; categorical ones are orange and square. Given the
        frame from `edge_confidence`, each edge shows its share, and is fainter if that is low.
        """
        from pymc_csrbf.network.plot import plot_graph

        check_is_fitted(self)
        return plot_graph(self.graph_, set(self.categories_), ax, confidence)

    def _generator(self, random_state: RandomState, *inputs: Any) -> np.random.Generator:
        fit = [(node.n_parameters, *self._columns[node.column].observed) for node in self._nodes]
        tables = [one for one in self._nodes if one.is_categorical and not one.given]
        shares = [node.cases[min(node.cases)].p for node in tables]
        return stream_for(random_state, self.random_state, fit, *shares, *inputs)

    def _engine(self, n_samples: int, rng: np.random.Generator) -> Engine:
        return Engine(self._nodes, self._columns, rng, effort_for(n_samples))

    def _predictor(self, n_samples: int, random_state: RandomState, *inputs: Any) -> Predictor:
        return Predictor(self._engine(n_samples, self._generator(random_state, *inputs)))

    def _source(self, X: Any) -> Source:
        check_is_fitted(self)
        return Source.of(X, flat_is_column=True, names=[column.name for column in self._columns])

    def _encoded(self, frame: Source) -> np.ndarray:
        holes = self.missing == "marginalize"
        return encode(frame, self._columns, holes=holes, unseen=self.unseen)

    def _scored(self, X: Any) -> tuple[Engine, np.ndarray, Source]:
        frame = self._source(X)
        # A fixed seed, so that a score does not change from one call to the next.
        return self._engine(_SCORE_SAMPLES, as_generator(0)), self._encoded(frame), frame

    def _target(self, target: Hashable) -> tuple[int, Column]:
        check_is_fitted(self)
        j = position_of(target, [column.name for column in self._columns], "target")
        return j, self._columns[j]

    def _asked(self, X: Any, target: int) -> tuple[np.ndarray, Source]:
        frame, holes = self._source(X), self.missing == "marginalize"
        return read_partial(frame, self._columns, holes, self.unseen, target), frame

    def _partitioned(self, X: Any) -> Partitioned | None:
        check_is_fitted(self)
        return Partitioned.of(X)

    def _options(self, n_samples: int, random_state: RandomState) -> dict[str, Any]:
        """Return the keywords for the partitions of a call that may draw."""
        return {"n_samples": n_samples, "random_state": self._generator(random_state)}

    def _weighted(
        self, X: Any, sample_weight: Any, n: int
    ) -> tuple[Source, np.ndarray, np.ndarray]:
        """Read the rows and weights for `n` refits."""
        frame = self._source(X)
        require_draws("n", n)
        rows, weights = self._encoded(frame), as_weights(sample_weight, len(frame))
        weights = counted(weights, len(frame))
        require_in_bounds(np.where(weights[:, None] > 0, rows, np.nan), self._columns)
        return frame, rows, weights

    def _resampling(self, X: Any, n: int, sample_weight: Any, random_state: RandomState) -> tuple:
        """Return the rows, weights, columns, settings and seeds of a bootstrap."""
        _, rows, weights = self._weighted(X, sample_weight, n)
        seeds = self._generator(random_state, rows).integers(2**32, size=n).tolist()
        settings = self.get_params(deep=False)
        return rows[weights > 0], weights[weights > 0], self._columns, settings, seeds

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
