"""Check `edge_confidence` against the true edges of simulated networks.

    python examples/benchmarks/network_confidence.py

An edge is real only if it also points the right way.
"""

import pandas as pd
from _common import options
from network_learning import simulate

import pymc_csrbf as csrbf


def main() -> None:
    args = options(
        __doc__,
        repeats={"type": int, "default": 5, "help": "simulated networks of each kind"},
        graphs={"type": int, "default": 30, "help": "bootstrap graphs for each network"},
    )
    d, n, repeats, graphs = (3, 100, 1, 2) if args.quick else (8, 300, args.repeats, args.graphs)
    records = []
    for kind in ("non-linear", "linear"):
        for seed in range(repeats):
            frame, truth = simulate(seed, d, n, linear=kind == "linear")
            shares = csrbf.WendlandNetwork(random_state=0).fit(frame).edge_confidence(frame, graphs)
            records += [
                {"kind": kind, "confidence": share, "real": edge in truth}
                for edge, share in shares.stack().items()
                if edge[0] != edge[1]
            ]
    table = pd.DataFrame(records)
    bins = pd.cut(table["confidence"], [0, 0.1, 0.5, 0.9, 1.01], right=False)
    print(table.groupby(["kind", bins], observed=True)["real"].agg(["size", "mean"]).round(2))


if __name__ == "__main__":
    main()
