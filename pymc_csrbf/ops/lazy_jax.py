"""Loading `jax_link` on first need, so that only those who use JAX wait for it to import."""

from importlib import import_module
from typing import Any

from pytensor.compile import optdb
from pytensor.graph.rewriting.basic import graph_rewriter


@graph_rewriter
def _load_jax_link(fgraph: Any) -> None:
    import_module("pymc_csrbf.ops.jax_link")


# Every graph is rewritten before JAX gets it.
optdb.register("csrbf_load_jax_link", _load_jax_link, "jax", position=0.2)
