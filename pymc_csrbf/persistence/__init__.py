"""Saving and loading as versioned JSON. docs/file-format.md describes the format."""

from pymc_csrbf.persistence.document import load, save

__all__ = ["load", "save"]
