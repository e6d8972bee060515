"""The layout that docs/architecture.md describes, read from the import statements."""

import ast
import re
import sys
import tomllib
from pathlib import Path
from typing import NamedTuple

import networkx as nx

ROOT = Path(__file__).parents[1]
TOP = "pymc_csrbf"
# Each may import from those after it. Private modules such as `_limits` lie below them all.
LAYERS = [
    "diagnostics",
    "persistence",
    "network",
    "estimators",
    "bayes",
    "fitting",
    "distributions",
    "ops",
    "stats",
    "tables",
    "kernel",
]
DISTRIBUTION_OF = {"sklearn": "scikit-learn"}


class Import(NamedTuple):
    source: str
    target: str
    for_types: bool


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


FILES = {module_name(path): path for path in sorted((ROOT / TOP).rglob("*.py"))}
PACKAGES = {name for name, path in FILES.items() if path.name == "__init__.py"}


def exports(package):
    """Return the text of `__all__`, where a function may have the name of its module."""
    return FILES[package].read_text(encoding="utf-8").partition("__all__ = [")[2].partition("]")[0]


def imports_in(node, source, for_types=False):
    """Yield every import, those inside functions too."""
    if isinstance(node, ast.Import):
        yield from (Import(source, alias.name, for_types) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert not node.level, f"{source} has a relative import"
        for alias in node.names:
            whole = f"{node.module}.{alias.name}"
            is_module = whole in FILES and f'"{alias.name}"' not in exports(node.module)
            yield Import(source, whole if is_module else node.module, for_types)
    for_types |= isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
    for child in ast.iter_child_nodes(node):
        yield from imports_in(child, source, for_types)


IMPORTS = {
    found
    for name, path in FILES.items()
    for found in imports_in(ast.parse(path.read_text(encoding="utf-8")), name)
}
INTERNAL = sorted(found for found in IMPORTS if found.target in FILES)


def depth(module):
    if module == TOP:
        return -1
    layer = module.split(".")[1]
    return len(LAYERS) if layer.startswith("_") else LAYERS.index(layer)


def test_every_package_has_a_layer():
    assert {name.split(".")[1] for name in PACKAGES - {TOP}} == set(LAYERS)


def test_imports_point_down():
    assert [found for found in INTERNAL if depth(found.target) < depth(found.source)] == []


def test_no_import_circle():
    graph = nx.DiGraph((found.source, found.target) for found in INTERNAL if not found.for_types)
    # An `__init__` may name its own modules as `from package import module`.
    graph.remove_edges_from([(package, package) for package in PACKAGES])
    assert list(nx.simple_cycles(graph)) == []


def test_packages_are_used_through_their_init():
    across = [
        found for found in INTERNAL if depth(found.source) < depth(found.target) < len(LAYERS)
    ]
    assert [found for found in across if found.target not in PACKAGES] == []


def test_every_imported_package_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    listed = [*project["dependencies"], *extras["samplers"], *extras["arrow"]]
    listed += extras["bambi"] + extras["dask"]
    declared = {re.match(r"[\w-]+", requirement)[0] for requirement in listed}
    imported = {found.target.split(".")[0] for found in IMPORTS} - {TOP, *sys.stdlib_module_names}
    assert {DISTRIBUTION_OF.get(name, name) for name in imported} - declared == set()


def test_the_api_page_lists_every_public_name():
    listed = re.findall(r"^::: pymc_csrbf\.(\w+)", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    assert set(re.findall(r'"(\w+)"', exports(TOP))) - set(listed) == set()
