import json
import os
import pickle
import stat
from pathlib import Path

import numpy as np
import pytest
from sklearn.exceptions import NotFittedError

import pymc_csrbf as csrbf
from pymc_csrbf.persistence import document

FILES = Path(__file__).parent / "files" / "version_1"
LINE = csrbf.stats.Univariate(0, 1)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.json"


def test_a_file_cut_off_anywhere(path):
    content = (FILES / "network.json").read_bytes().rstrip()
    inside_a_letter = content.index("é".encode()) + 1
    for length in [*range(40), inside_a_letter, *range(40, len(content), 97), len(content) - 1]:
        path.write_bytes(content[:length])
        with pytest.raises(ValueError, match=r"model\.json is cut off"):
            csrbf.load(path)


@pytest.mark.parametrize(
    "content",
    [
        b"a,b\n1,2\n",
        b"[1, 2]",
        b'{"format": "other"}',
        b'{"a": 1',
        b"[" * 10**6,
        pickle.dumps(LINE),
    ],
    ids=["csv", "list", "other format", "other cut off", "deep", "pickle"],
)
def test_foreign_files(path, content):
    path.write_bytes(content)
    with pytest.raises(ValueError, match="is not a pymc_csrbf file"):
        csrbf.load(path)


def changed(name, keys, value):
    entry = whole = json.loads((FILES / f"{name}.json").read_bytes())
    for key in keys[:-1]:
        entry = entry[key]
    if value is None:
        del entry[keys[-1]]
    else:
        entry[keys[-1]] = value
    return json.dumps(whole)


@pytest.mark.parametrize(
    ("name", "keys", "value", "message"),
    [
        ("joint", ["version"], 99, "newer format version 99.*Upgrade"),
        ("joint", ["version"], "1", "damaged.*version"),
        ("joint", ["kind"], "builtins.print", "damaged: unknown kind"),
        ("joint", ["parameters", "radius"], -1, "damaged: radius must be positive"),
        ("joint", ["parameters", "radius"], np.nan, "NaN is not a JSON number"),
        ("density", ["selection"], None, "damaged: it lacks the entry 'selection'"),
        ("density", ["n_features"], 2, "needs a Joint"),
        ("density", ["n_components"], 99, "does not describe"),
        ("density", ["scale"], [1, 2], "need 1 number"),
        ("density", ["settings", "fit"], 1, "damaged.*'fit'"),
        ("density", ["settings", "bounds"], {"call": "print"}, "unknown kind of value"),
        (
            "density",
            ["settings", "random_state"],
            {"generator": {"dict": [["bit_generator", "seed"]]}},
            "unknown bit generator",
        ),
        ("network", ["nodes", 3], None, "exactly one node"),
        ("network", ["nodes", 2, "categorical_parents"], [3], "wrong kind"),
        ("network", ["nodes", 3, "continuous_parents"], [3], "before one of its parents"),
        ("network", ["nodes", 3, "cases", 0], None, "lacks a case"),
        ("network", ["nodes", 0, "cases", 0, "probabilities"], [1, 1, 1], "sum 1"),
        ("network", ["columns", 2, "bounds"], [1, 2], "differ in their bounds"),
    ],
)
def test_newer_and_damaged_files(path, name, keys, value, message):
    path.write_text(changed(name, keys, value))
    with pytest.raises(ValueError, match=message):
        csrbf.load(path)


def test_migrations_run_in_order_from_the_file_s_version(path, monkeypatch):
    def widening(factor, extra):
        return lambda old: (
            old
            | {
                "parameters": {
                    "center": 0,
                    "epsilon": old["parameters"]["epsilon"] * factor + extra,
                }
            }
        )

    csrbf.save(LINE, path)
    monkeypatch.setattr(
        document, "MIGRATIONS", [*document.MIGRATIONS, widening(2, 0), widening(1, 1)]
    )
    assert csrbf.load(path).epsilon == 3
    csrbf.save(LINE, path)
    assert csrbf.load(path).epsilon == 1


def unsavable():
    noted = csrbf.load(FILES / "density.json")
    noted.notes_ = "mine"
    odd = csrbf.load(FILES / "density.json").set_params(bounds=print)
    return [
        ("model.json", TypeError, r"a str: save\(obj, path\)"),
        (type("Mine", (csrbf.stats.Univariate,), {})(0, 1), TypeError, "a Mine"),
        (csrbf.stats.Conditional([0, 0], 1).at([0]), TypeError, "Save the Conditional"),
        (csrbf.WendlandDensity(), NotFittedError, "not fitted"),
        (csrbf.WendlandNetwork(), NotFittedError, "not fitted"),
        (noted, TypeError, "notes_"),
        (odd, TypeError, "print"),
    ]


def test_what_cannot_be_saved_is_refused_and_the_old_file_stays(path):
    path.write_text("old")
    for obj, error, message in unsavable():
        with pytest.raises(error, match=message):
            csrbf.save(obj, path)
    assert path.read_text() == "old" and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize("error", [OSError, KeyboardInterrupt])
def test_a_failed_write_leaves_the_old_file_whole(path, monkeypatch, step, error):
    def fail(*arguments):
        raise error

    path.write_text("old")
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(error):
        csrbf.save(LINE, path)
    assert path.read_text() == "old" and list(path.parent.iterdir()) == [path]


def test_paths_that_cannot_hold_a_file(tmp_path):
    with pytest.raises(FileNotFoundError, match="no folder"):
        csrbf.save(LINE, tmp_path / "absent" / "model.json")
    with pytest.raises(OSError, match="not a regular file"):
        csrbf.save(LINE, tmp_path)


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX links and permissions")
def test_saving_keeps_links_and_permissions(path):
    path.write_text("old")
    path.chmod(0o640)
    link = path.with_name("link.json")
    link.symlink_to(path)
    csrbf.save(LINE, link)
    assert link.is_symlink() and stat.S_IMODE(path.stat().st_mode) == 0o640
    assert csrbf.load(path).pdf(0) == LINE.pdf(0)
