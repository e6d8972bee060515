import gc
import os
from pathlib import Path

import pytest

# Tests run in several processes, which threaded BLAS would only slow down.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# Most of the suite's time goes into building and compiling small graphs, not running them.
_QUICK_GRAPHS = "traceback__limit=0,gcc__cxxflags=-O0 -g0"
os.environ["PYTENSOR_FLAGS"] = f"{_QUICK_GRAPHS},{os.environ.get('PYTENSOR_FLAGS', '')}"
gc.set_threshold(200_000, 30, 30)
_NUMPY_ONLY = (
    "estimators",
    "kernel",
    "network",
    "partitions",
    "stats",
    "test_conformance.py",
    "test_docstrings.py",
)


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        suite = item.path.relative_to(Path(__file__).parent).parts[0]
        if suite in _NUMPY_ONLY and not (item.get_closest_marker("pymc") or "pymc" in item.nodeid):
            item.add_marker("one_stack")


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not item.config.getoption("slow"):
        pytest.skip("slow: pass --slow")


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("CSRBF_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set CSRBF_DATA to a folder with the paper's data sets (see docs/paper.md)")
    return Path(folder)


@pytest.fixture
def uncompiled(request):
    """Run PyTensor graphs in Python, which is quicker than compiling for small models."""
    import pytensor

    exempt = request.node.get_closest_marker("compiled")
    with pytensor.config.change_flags(**{} if exempt else {"mode": "FAST_COMPILE", "cxx": ""}):
        yield
