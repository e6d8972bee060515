"""Turning atoms, categories and holes into the plain numeric rows that a mixture is fitted to."""
