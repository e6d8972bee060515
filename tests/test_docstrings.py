"""The examples in the package's docstrings."""

import doctest
import re
from importlib import import_module

import numpy as np
import pymc as pm
import pytest

import pymc_csrbf as csrbf
from tests.test_layers import FILES

NAMES = [
    name for name, path in FILES.items() if re.search(">>>(?!.*SKIP)", path.read_text("utf-8"))
]


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("name", NAMES)
def test_examples(name):
    names, flags = {"csrbf": csrbf, "np": np, "pm": pm}, doctest.NORMALIZE_WHITESPACE
    results = doctest.testmod(import_module(name), extraglobs=names, optionflags=flags)
    assert results.attempted and not results.failed
