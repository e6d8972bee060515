"""Every difference between PyMC 5 and 6, and the PyTensor and ArviZ that come with them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import pymc as pm
from pytensor.compile.mode import get_mode
from pytensor.link.jax import JAXLinker
from pytensor.link.numba import NumbaLinker
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.rewriting import elemwise

PYMC_6 = int(pm.__version__.split(".")[0]) >= 6
#: The base of every model. What PyMC 6's `freeze_model` returns is not a `pm.Model`.
AnyModel = getattr(pm.model.core, "BaseModel", pm.Model)


def _decline_wrong_types(rewrite: Callable, fgraph: Any, node: Any) -> list | None:
    results = rewrite(fgraph, node)
    changed = results and [x.dtype for x in results] != [x.dtype for x in node.outputs]
    return None if changed else results


if not PYMC_6:
    # Where only uniform constants, such as equal weights, give a fused node its shape, this rewrite
    # casts every output to the first one's type. PyTensor 2 rejects that, with pages of tracebacks.
    _inlining = elemwise.local_inline_composite_constants
    _inlining.fn = partial(_decline_wrong_types, _inlining.fn)


def draw_with_next_rng(op: RandomVariable, *params: Any, **kwargs: Any) -> tuple[Any, Any]:
    """Call a random op, and return the advanced generator and the draw."""
    if PYMC_6:
        return op(*params, return_next_rng=True, **kwargs)
    return tuple(op(*params, **kwargs).owner.outputs)


def resize_density(result: TensorVariable, size: Any) -> TensorVariable:
    """Broadcast a log-density or the like to a variable's size, as PyMC 6 does for its own."""
    return pm.distributions.shape_utils.maybe_resize(result, size) if PYMC_6 else result


def samples_with_nutpie(options: dict[str, Any], could: bool) -> bool:
    """Tell whether ``pm.sample(**options)`` uses nutpie, given whether the model `could`."""
    if options.get("nuts_sampler") is not None:
        return options["nuts_sampler"] == "nutpie"
    if not (could and PYMC_6 and pm.sampling.mcmc.NUTPIE_INSTALLED):
        return False
    if not getattr(pm.sampling.mcmc, "_nutpie_meets_min_version", lambda: True)():
        return False
    resolved = pm.pytensorf.resolve_backend_compile_kwargs(
        options.get("backend"), options.get("compile_kwargs")
    )
    return (
        isinstance(get_mode(resolved.get("mode")).linker, NumbaLinker | JAXLinker)
        and options.get("init", "auto") == "auto"
        and options.get("return_inferencedata", True)
        and options.get("trace") is None
        and options.get("callback") is None
    )


@contextmanager
def nutpie_starting_at(initvals: dict[str, Any], options: dict[str, Any]) -> Iterator[dict]:
    """Yield options with which `pm.sample` starts nutpie at `initvals`, without jitter."""
    if PYMC_6:
        compile_kwargs = {"jitter_rvs": set(), **(options.get("compile_kwargs") or {})}
        yield {
            **options,
            "nuts_sampler": "nutpie",
            "initvals": initvals,
            "compile_kwargs": compile_kwargs,
        }
        return
    import nutpie

    # PyMC 5 has no argument that reaches these options of nutpie's.
    original = nutpie.compile_pymc_model
    nutpie.compile_pymc_model = partial(original, initial_points=initvals, jitter_rvs=set())
    try:
        yield options
    finally:
        nutpie.compile_pymc_model = original


def without_jax_jitter(options: dict[str, Any]) -> dict[str, Any]:
    """Return options with which NumPyro and BlackJAX start exactly at `initvals`."""
    key = "nuts" if PYMC_6 and not options.get("nuts_sampler_kwargs") else "nuts_sampler_kwargs"
    return {**options, key: {"jitter": False, **(options.get(key) or {})}}


def groups_of(idata: Any) -> dict[str, Any]:
    """Return the groups of an ``InferenceData`` or a ``DataTree``, as datasets by name."""
    if not hasattr(idata, "groups"):
        raise TypeError(f"Expected an InferenceData or a DataTree; got {type(idata).__name__}.")
    if hasattr(idata, "children"):
        return {name: group.to_dataset() for name, group in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}


def from_groups(groups: dict[str, Any], attrs: dict | None = None) -> Any:
    """Return datasets by name in the container that `pm.sample` returns."""
    if PYMC_6:
        from xarray import Dataset, DataTree

        return DataTree.from_dict({"/": Dataset(attrs=attrs), **groups})
    from arviz import InferenceData

    return InferenceData(attrs=attrs, **groups)
