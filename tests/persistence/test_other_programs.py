"""Files that an editor, jq or JavaScript has saved again, and files past the limits."""

import json
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pymc_csrbf as csrbf
from pymc_csrbf._limits import LIMITS
from tests.persistence.make_files import FILES, scores, table

NETWORK = (FILES / "version_1" / "network.json").read_text(encoding="utf-8")
IDS = [1234567890123456789, 1234567890123456790]


def as_javascript(text):
    """Every number is a double, and a whole one is written without a point."""

    def number(digits):
        value = float(digits)
        return int(f"{value:.0f}") if value.is_integer() and abs(value) < 1e21 else value

    document = json.loads(text, parse_int=number, parse_float=number)
    return json.dumps(document, sort_keys=True, indent=2, ensure_ascii=False)


def as_floats(text):
    return json.dumps(json.loads(text, parse_int=float))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.json"


@pytest.mark.parametrize("resave", [as_javascript, as_floats])
def test_one_type_of_number_changes_nothing(path, resave):
    frame = table().assign(id=IDS * 60, dose=[1.0, 2.0, 1e19] * 40)
    settings = {"random_state": np.random.default_rng(0)}
    network = csrbf.WendlandNetwork([("id", "x")], categorical=["id", "dose"], **settings)
    estimator = csrbf.WendlandDensity(bounds=(0, 1e20), **settings)
    for model in (network.fit(frame), estimator.fit(frame[["x"]])):
        csrbf.save(model, path)
        first = path.read_text()
        path.write_text(resave(first), encoding="utf-8")
        copy = csrbf.load(path)
        csrbf.save(copy, path)
        assert json.loads(path.read_text()) == json.loads(first)
        pd.testing.assert_frame_equal(*(pd.DataFrame(one.sample(5)) for one in (copy, model)))


@pytest.mark.parametrize("name", ["network", "density", "joint"])
def test_version_1_as_floats(path, name):
    original = FILES / "version_1" / f"{name}.json"
    path.write_text(as_floats(original.read_bytes()))
    np.testing.assert_equal(*(scores(csrbf.load(one), table()) for one in (path, original)))


def test_a_rounded_generator_of_version_1_is_named(path):
    document, state = json.loads(NETWORK), np.random.PCG64(0).state
    state["state"] = {"dict": list(state["state"].items())}
    document["settings"]["random_state"] = {"generator": {"dict": list(state.items())}}
    path.write_text(json.dumps(document))
    assert csrbf.load(path).random_state.random() == np.random.default_rng(0).random()
    path.write_text(as_javascript(json.dumps(document)), encoding="utf-8")
    with pytest.raises(ValueError, match="generator was rounded"):
        csrbf.load(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_unicode_encodings_load_unless_cut_off(path, encoding):
    content = NETWORK.encode(encoding)
    path.write_bytes(content)
    assert "café" in csrbf.load(path).categories_["kind"]
    for length in (30, 1000, 1001):
        path.write_bytes(content[:length])
        with pytest.raises(ValueError, match="is cut off"):
            csrbf.load(path)


def test_a_code_page_is_named_in_old_files_and_harmless_in_new_ones(path):
    path.write_text(NETWORK, encoding="cp1252")
    with pytest.raises(ValueError, match=r"wrong encoding: byte 0xe9 in line 7.*cp1252"):
        csrbf.load(path)
    csrbf.save(csrbf.load(FILES / "version_1" / "network.json"), path)
    path.write_text(path.read_text(encoding="utf-8"), encoding="cp1252")
    assert "café" in csrbf.load(path).categories_["kind"]


def test_accents_that_were_encoded_anew_are_named(path):
    path.write_text(unicodedata.normalize("NFD", NETWORK), encoding="utf-8")
    with pytest.raises(ValueError, match=r"unseen category 'café'.* how accents are encoded"):
        csrbf.load(path).score(table())


@pytest.mark.parametrize(
    "text",
    [f"// mine\n{NETWORK}", f"```\n{NETWORK}```", NETWORK.replace("null", "NaN", 1)],
    ids=["comment", "fence", "nan"],
)
def test_a_whole_file_that_is_not_json_is_not_called_cut_off(path, text):
    path.write_text(text, encoding="utf-8")
    with pytest.raises(ValueError, match=r"is damaged: it is not valid JSON \("):
        csrbf.load(path)


def array(dtype, data):
    return json.dumps({"array": {"dtype": dtype, "shape": [len(data)], "data": data}})


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("[" * 1200 + "]" * 1200, "past the limit of 100 levels of nesting"),
        (array("U500000000", ["a"] * 8), "unknown dtype 'U500000000'"),
        (array("str", ["a" * 100_000] + [""] * 100_000), "past the limit.* one array"),
    ],
    ids=["nesting", "dtype", "size"],
)
def test_files_past_a_limit(path, setting, message):
    text = NETWORK.replace('"max_parents": 3', f'"max_parents": {setting}')
    path.write_text(text, encoding="utf-8")
    with pytest.raises(ValueError, match=message):
        csrbf.load(path)


def test_what_would_not_load_is_not_saved(path):
    nested = []
    for _ in range(1200):
        nested = [nested]
    with pytest.raises(ValueError, match="levels of nesting"):
        csrbf.save(csrbf.load(FILES / "version_1" / "density.json").set_params(bounds=nested), path)


def test_the_manual_lists_every_limit():
    page = (Path(__file__).parents[2] / "docs" / "limits.md").read_text(encoding="utf-8")
    for name, limit in LIMITS.items():
        assert f"| `{name}` | {limit.most:,} |" in page
