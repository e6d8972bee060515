"""The schema of a fitted network."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from pymc_csrbf.network import Case, Node, Shares, WendlandNetwork
from pymc_csrbf.persistence.columns import read_column, write_column
from pymc_csrbf.persistence.distributions import (
    read_distribution,
    require_family,
    write_distribution,
)
from pymc_csrbf.persistence.values import read_fields, write_fields
from pymc_csrbf.stats import Conditional, Softmax, Univariate
from pymc_csrbf.tables import Column


def write_network(network: WendlandNetwork) -> dict[str, Any]:
    """Return the network's settings, its columns, and its nodes with parents first."""
    check_is_fitted(network)
    return {
        "kind": "WendlandNetwork",
        "settings": write_fields(network.get_params(deep=False)),
        "columns": [write_column(column) for column in network._columns],
        "nodes": [_write_node(node) for node in network._nodes],
    }


def read_network(entry: dict[str, Any]) -> WendlandNetwork:
    """Undo `write_network`."""
    columns = [read_column(column) for column in entry["columns"]]
    nodes = [_read_node(node, columns) for node in entry["nodes"]]
    order = [node.column for node in nodes]
    if sorted(order) != list(range(len({column.name for column in columns}))):
        raise ValueError("every column needs a name of its own, and exactly one node")
    if any(not set(node.parents) <= set(order[:i]) for i, node in enumerate(nodes)):
        raise ValueError("a node stands before one of its parents")
    network = WendlandNetwork(**read_fields(entry["settings"]))
    network._adopt(columns, nodes)
    return network


def _write_node(node: Node) -> dict[str, Any]:
    return {
        "column": node.column,
        "case_parents": list(node.switches),
        "input_parents": list(node.given),
        "n_parameters": float(node.n_parameters),
        "cases": [
            {"when": list(case), **_write_part(node, part)} for case, part in node.cases.items()
        ],
    }


def _write_part(node: Node, part: Any) -> dict[str, Any]:
    if node.is_categorical and not node.given:
        return {"probabilities": part.p.tolist()}
    return {"classifier" if node.is_categorical else "density": write_distribution(part)}


def _read_node(entry: dict[str, Any], columns: Sequence[Column]) -> Node:
    column = columns[entry["column"]]
    switches, given = tuple(entry["case_parents"]), tuple(entry["input_parents"])
    counts, is_coded = (
        [columns[j].n_categories for j in switches],
        [columns[j].categories is not None for j in given],
    )
    shared = any(is_coded) or (column.categories and given)
    if not all(counts) or (shared and switches) or is_coded != sorted(is_coded, reverse=True):
        raise ValueError(f"{column.label} has a parent of the wrong kind")
    cases = {tuple(case["when"]): _read_part(case, column, len(given)) for case in entry["cases"]}
    if not _serve_all(set(cases), counts):
        raise ValueError(f"{column.label} lacks a case for some of its parents' categories")
    return Node(entry["column"], switches, given, cases, float(entry["n_parameters"]))


def _read_part(case: dict[str, Any], column: Column, n_given: int) -> Any:
    if column.categories is None:
        density = read_distribution(case["density"])
        require_family(density, Conditional if n_given else Univariate, n_given + 1, column.label)
        if (density.lower, density.upper) != column.bounds:
            raise ValueError(f"{column.label} and its density differ in their bounds")
        return density
    if n_given:
        model = read_distribution(case["classifier"])
        size = n_given, column.n_categories
        if not isinstance(model, Softmax) or (model.n_inputs, model.n_classes) != size:
            raise ValueError(f"{column.label} has a classifier of the wrong size")
        return model
    p = np.array(case["probabilities"], dtype=float)
    if p.shape != (len(column.categories),) or not (p > 0).all() or abs(p.sum() - 1.0) > 1e-9:
        raise ValueError(f"{column.label} needs a positive probability a category, with sum 1")
    return Shares(p)


def _serve_all(cases: set[Case], counts: list[int], start: Case = ()) -> bool:
    """Tell whether every combination of categories that begins with `start` has a case."""
    if start in cases or len(start) == len(counts):
        return start in cases
    return all(_serve_all(cases, counts, (*start, code)) for code in range(counts[len(start)]))
