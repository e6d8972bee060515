"""The figures printed in the paper's tables, as (CS-RBF, Gaussian mixture).

From Díaz-Elbal, Martínez-Finkelshtein and Ramos-López, "Compactly Supported Radial Basis
Functions as Probability Density Functions".
"""


def _abalone(bic, leak, k):
    return {"BIC": bic, "Leak": (0, leak), "K": k}


def _conditional(log_likelihood, bic, leak, seconds, k):
    return {"Log-likelihood": log_likelihood, **_abalone(bic, leak, k), "Seconds": seconds}


_HEIGHT = _abalone((-1513.83, -1531.92), 0.000508, ("2.1 ± 0.3", "2.0 ± 0.0"))

PRINTED = {
    "Beta mixture": {
        "Log-likelihood": (169.48, 167.32),
        "BIC": (-234.59, -239.25),
        "MSE": (0.031130, 0.027350),
        "Moment 1 error, %": (1.71, 0.85),
        "Moment 2 error, %": (2.41, 1.17),
        "Moment 3 error, %": (2.69, 1.32),
        "Moment 4 error, %": (2.88, 1.46),
        "Leak": (0, 0.008257),
        "K": ("6.1 ± 0.7", "5.6 ± 0.6"),
        "Seconds": (0.1392, 0.2606),
    },
    "Pareto": {
        "Log-likelihood": (-374.77, -374.76),
        "BIC": (777.94, 809.72),
        "MSE": (0.000847, 0.000616),
        "CDF MSE": (0.001010, 0.000118),
        "Leak": (0, 0.011888),
        "K": ("2.1 ± 0.3", "4.1 ± 0.6"),
        "Seconds": (0.0747, 0.1163),
    },
    "Abalone length": _abalone((-1193.84, -1212.18), 0.000302, ("2.4 ± 0.5", "2.0 ± 0.0")),
    "Abalone height": _HEIGHT,
    "Abalone diameter": _HEIGHT,
    "Abalone whole weight": _abalone((1143.45, 1146.30), 0.004187, ("4.0 ± 0.5", "4.0 ± 0.0")),
    "Abalone shell weight": _abalone((-972.52, -948.22), 0.005331, ("3.0 ± 0.0", "4.2 ± 0.4")),
    "Fat, chest": {
        "Log-likelihood a row": (-6.7872, -6.7132),
        "BIC": (726.63, 700.70),
        "K": ("4.2 ± 0.8", "2.0 ± 0.0"),
    },
    "Weight, abdomen": {
        "Log-likelihood a row": (-7.9794, -7.7095),
        "BIC": (880.09, 813.98),
        "K": ("5.5 ± 0.5", "2.0 ± 0.0"),
    },
    "Glass": _conditional(
        (-3.96, 8.52), (88.54, 161.93), 0.0231, (0.2810, 0.0268), ("4.7 ± 1.3", "4.1 ± 1.5")
    ),
    "Chickenpox A": _conditional(
        (-251.43, -241.68), (581.74, 597.73), 0.0152, (0.3606, 0.0275), ("3.5 ± 1.3", "2.0 ± 0.0")
    ),
    "Body fat": _conditional(
        (-69.71, -67.19), (316.61, 227.13), 0.0002, (0.6789, 0.0305), ("9.4 ± 0.8", "2.0 ± 0.0")
    ),
    "Chickenpox B": _conditional(
        (-264.78, -263.59), (648.71, 641.59), 0.0078, (0.4448, 0.0387), ("5.2 ± 0.8", "2.0 ± 0.0")
    ),
}
