"""Data sets and peers shared by paper.py and the estimators' benchmarks."""
