"""Estimators that release 0.2.0 pickled, with some rows and the scores that it gave them."""

import pickle

from numpy.testing import assert_allclose

import pymc_csrbf as csrbf
from tests.persistence.make_files import FILES


def test_old_pickles_score_as_they_did_and_can_be_saved(tmp_path):
    for fit, rows, scores in pickle.loads((FILES / "estimators-0.2.0.pickle").read_bytes()):
        assert fit.density_.members[0].density.structure.n_fitted == fit.n_components_
        csrbf.save(fit, tmp_path / "file")
        for copy in fit, csrbf.load(tmp_path / "file"):
            assert_allclose(copy.score_samples(*rows), scores, rtol=1e-10)
