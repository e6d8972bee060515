"""The version, below every layer, because saved files record it."""

__version__ = "0.3.0"
