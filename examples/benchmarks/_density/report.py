"""Command-line options and Markdown tables."""

import argparse
import os
from pathlib import Path

import numpy as np


def parser(description, data=True):
    result = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    if data:
        result.add_argument(
            "--data",
            default=os.environ.get("CSRBF_DATA") or None,
            help="folder with the paper's data sets (default: $CSRBF_DATA); see docs/paper.md",
        )
    result.add_argument("--output", type=Path, default=Path("output"), help="folder for results")
    result.add_argument("--quick", action="store_true", help="a smoke run of a few seconds")
    return result


def with_error(values, sign=""):
    """Format the mean of one value a split, with its standard error; blank if it is NaN."""
    if np.isnan(values).any():
        return ""
    error = f" ({values.std(ddof=1) / np.sqrt(len(values)):.3f})" if len(values) > 1 else ""
    return f"{values.mean():{sign}.3f}{error}"


class Report:
    """Markdown that is printed as it grows, and kept in a file."""

    def __init__(self, path):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("")
        self.path = path

    def line(self, text=""):
        print(text, flush=True)
        with self.path.open("a", encoding="utf-8") as file:
            file.write(text + "\n")

    def row(self, *cells):
        self.line("| " + " | ".join(map(str, cells)) + " |")

    def table(self, title, *header):
        self.line(f"\n### {title}\n")
        self.row(*header)
        self.row("---", *["---:"] * (len(header) - 1))
