"""Learn a network of wine chemistry, ask it questions, save it, and hand it to PyMC.

The data are Forina and colleagues' 178 Italian wines of three cultivars, from the UCI Machine
Learning Repository, as scikit-learn bundles them.
"""

import pymc as pm
import pytensor
from _common import options
from sklearn.datasets import load_wine
from sklearn.model_selection import train_test_split

import pymc_csrbf as csrbf

MEASURES = ["alcohol", "total_phenols", "flavanoids", "color_intensity", "hue", "proline"]


def main() -> None:
    args = options(__doc__)

    data = load_wine(as_frame=True)
    wines = data.data[MEASURES].assign(cultivar=data.target.map({0: "A", 1: "B", 2: "C"}))
    train, test = train_test_split(wines, test_size=0.2, stratify=wines["cultivar"], random_state=0)
    bounds = dict.fromkeys(MEASURES, (0, None))
    net = csrbf.WendlandNetwork("learn", bounds=bounds, verbose=1, random_state=0).fit(train)
    unlinked = csrbf.WendlandNetwork([], bounds=bounds, random_state=0).fit(train)
    print("Parents:", *(f"{node}: {own}" for node, own in net.parents_.items()), sep="\n  ")
    print(f"Held-out score a row: {net.score(test):.2f}; without edges {unlinked.score(test):.2f}")
    net.plot().figure.savefig(args.output / "network.png", dpi=110)

    evidence = {"flavanoids": 2.6, "color_intensity": 4.0}
    post = net.query(evidence)
    print(f"\nGiven {evidence} (effective sample size {post.ess:.0f}):")
    print(post.probabilities("cultivar").round(3).to_string())
    print(post.quantile([0.05, 0.5, 0.95]).round(2).to_string())
    print(f"P(alcohol > 13) = {post.probability('alcohol', lower=13):.2f}")

    # Seeing a value says something about the cultivar; setting it does not.
    seen, forced = net.query({"hue": 0.6}), net.query(do={"hue": 0.6})
    print(f"\nP(cultivar C) on seeing hue = 0.6: {seen.probabilities('cultivar')['C']:.2f}")
    print(f"P(cultivar C) on setting hue = 0.6: {forced.probabilities('cultivar')['C']:.2f}")

    csrbf.save(net, args.output / "network.json")
    model = csrbf.load(args.output / "network.json").to_pymc()
    evidence = {"cultivar": "B", "color_intensity": 4.0}
    sampling = {"draws": 2000, "chains": 2}
    if args.quick:
        pytensor.config.mode = "FAST_COMPILE"
        sampling = {"draws": 20, "tune": 20, "chains": 1, "nuts_sampler": "pymc"}
    # In PyMC a category is its position in `categories_`.
    with pm.observe(model, evidence | {"cultivar": net.categories_["cultivar"].index("B")}):
        idata = pm.sample(**sampling, random_seed=0)
    print(f"\nMean flavanoids given {evidence}:")
    print(f"  by query     {net.query(evidence).mean()['flavanoids']:.2f}")
    print(f"  by pm.sample {float(idata.posterior['flavanoids'].mean()):.2f}")


if __name__ == "__main__":
    main()
