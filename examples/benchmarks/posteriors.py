"""Compare method="advi" with method="sgd", and check the health of sample_posterior.

Times are CPU seconds. A kind of model compiles on its first use, which the first table shows apart.
"""

import logging
import time

import arviz as az
import numpy as np
import pytensor
from _density import report
from _density.setups import BetaMixture, paper_setups

import pymc_csrbf as csrbf


def prepare(rows, conditional, **settings):
    """Return an estimator, and the rows as its arguments."""
    if conditional:
        return csrbf.ConditionalWendlandDensity(**settings), (rows[:, :-1], rows[:, -1])
    return csrbf.WendlandDensity(**settings), (rows,)


def timed_fit(setup, seed, **settings):
    """Return a fit's held-out score, K and seconds."""
    train, test = setup.split(np.random.default_rng(seed))
    bounds = setup.bounds if setup.conditional or train.shape[1] == 1 else None
    estimator, data = prepare(
        train, setup.conditional, bounds=bounds, random_state=seed, **settings
    )
    start = time.process_time()
    estimator.fit(*data)
    seconds = time.process_time() - start
    return estimator.score(*prepare(test, setup.conditional)[1]), estimator.n_components_, seconds


def compare_methods(out, setups, repeats, settings):
    header = "SGD", "ADVI", "ADVI − SGD", "K, SGD", "K, ADVI", "ADVI, s", "First fit, s"
    out.table(f"Held-out log-density a row, over {repeats} splits", "Set-up", *header)
    for setup in setups:
        sgd, advi = (
            np.array(
                [timed_fit(setup, seed, method=method, **settings) for seed in range(repeats)]
            ).T
            for method in ("sgd", "advi")
        )
        gain = advi[0] - sgd[0]
        out.row(
            *(setup.name, f"{sgd[0].mean():.3f}", f"{advi[0].mean():.3f}"),
            f"{gain.mean():+.3f} ± {gain.std(ddof=1) / np.sqrt(repeats):.3f}",
            *(f"{x:.1f}" for x in (sgd[1].mean(), advi[1].mean(), np.median(advi[2]), advi[2, 0])),
        )


def posterior_cases(rng):
    side = rng.random(300) < 0.4
    line = np.where(side, rng.normal(8, 1.5, 300), rng.normal(0, 1, 300))[:, None]
    plane = (
        rng.normal(size=(300, 2)) @ [[1, 0.6], [0, 0.8]] * np.where(side, -1, 1)[:, None] ** [0, 1]
    )
    plane += side[:, None] * [8, 5]
    x = rng.normal(size=300)
    rain = rng.lognormal(0.5 * x, 0.6) * (rng.normal(x) > -0.5)
    counts, positive = rng.poisson(np.exp(1 + 0.5 * x)), {"bounds": (0, None)}
    return [
        ("Two clusters", line, False, {}),
        (
            "Two clusters, the paper's fit",
            line,
            False,
            {"method": "sgd", "cover": False, "n_components": 2},
        ),
        ("Two clusters in 2-D", plane, False, {}),
        ("Two clusters, conditional", plane, True, {"n_components": 2}),
        ("Exponential, bounded", rng.exponential(size=(300, 1)), False, {"bounds": (0, None)}),
        (
            "Beta mixture, overlapping",
            BetaMixture().rvs(500, rng)[:, None],
            False,
            {"bounds": (0, 1)},
        ),
        ("Log-normal, warped", rng.lognormal(size=(300, 1)), False, {"warp": "auto", **positive}),
        ("Rain with dry days, conditional", np.c_[x, rain], True, {"atoms": [0], **positive}),
        ("Counts, conditional", np.c_[x, counts], True, {"step": 1, **positive}),
    ]


def check_posteriors(out, cases, options):
    header = "K", "Largest R-hat", "Least bulk ESS", "Divergent"
    out.table(f"sample_posterior, {options['chains']} chains", "Data", *header)
    for name, rows, conditional, settings in cases:
        estimator, data = prepare(rows, conditional, random_state=0, **settings)
        idata = estimator.fit(*data).sample_posterior(*data, **options)
        table = az.summary(idata, kind="diagnostics", round_to="none")
        out.row(
            *(name, estimator.n_components_, f"{table['r_hat'].max():.3f}"),
            *(
                f"{table['ess_bulk'].min():.0f}",
                f"{float(idata.sample_stats['diverging'].mean()):.1%}",
            ),
        )


def main():
    parser = report.parser(__doc__)
    parser.add_argument("--repeats", type=int, default=4)
    parser.add_argument("--setups", nargs="+", help="the names of some of the paper's set-ups")
    parser.add_argument("--only", choices=["advi", "posteriors"])
    args = parser.parse_args()
    out = report.Report(args.output / "posteriors.md")
    logging.getLogger("pymc").setLevel(logging.ERROR)
    setups, cases = paper_setups(args.data), posterior_cases(np.random.default_rng(0))
    setups = [one for one in setups if not args.setups or one.name in args.setups]
    settings, options = {}, {"chains": 2, "cores": 1, "progressbar": False}
    if args.quick:
        pytensor.config.mode = "FAST_COMPILE"
        setups, cases, args.repeats = setups[:1], cases[:1], 2
        settings = {"n_components": 2, "advi_steps": 50, "advi_draws": 10}
        options |= {"tune": 10, "draws": 10, "max_treedepth": 2, "nuts_sampler": "pymc"}
    if args.only != "posteriors":
        compare_methods(out, setups, args.repeats, settings)
    if args.only != "advi":
        check_posteriors(out, cases, options)


if __name__ == "__main__":
    main()
