"""Turning atoms, categories and holes into the plain numeric rows that a mixture is fitted to."""

from pymc_csrbf.fitting.encoding.classifier import fit_classifier
from pymc_csrbf.fitting.encoding.completion import row_pieces
from pymc_csrbf.fitting.encoding.encoder import Encoder

__all__ = ["Encoder", "fit_classifier", "row_pieces"]
