"""Free centres and elliptical components, fitted by L-BFGS."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax
from sklearn.cluster import KMeans

from pymc_csrbf.estimators.method import Candidate, FittingMethod
from pymc_csrbf.estimators.mixture import Mixture
from pymc_csrbf.kernel.point_sums import kernel_sum_gradient, log_kernel_sum
from pymc_csrbf.kernel.profile import variance
from pymc_csrbf.kernel.slice_sums import log_slice_sum, slice_sum_gradient


class Lbfgs(FittingMethod):
    """Penalised maximum likelihood from a k-means start."""

    def fit(self, k: int, rng: np.random.Generator, previous: Candidate | None) -> list[Candidate]:
        """Fit `k` elliptical components."""
        problem, d = self.problem, self.problem.d
        rows, weights, eye = problem.rows, problem.weights, np.eye(d)
        clusters = KMeans(k, n_init=1, random_state=int(rng.integers(2**31)))
        centers = clusters.fit(problem.bulk, sample_weight=weights).cluster_centers_
        cover, cover_heights = problem.cover, problem.heights(problem.cover)
        domain = np.array([problem.lower]), np.array([problem.upper])

        def unpack(theta: np.ndarray) -> Mixture:
            theta = theta.reshape(k, -1).clip(-20, 20)
            raw = theta[:, 1 + d :].reshape(k, d, d)
            return Mixture(
                softmax(theta[:, 0]), theta[:, 1 : 1 + d], np.tril(raw, -1) + np.exp(raw) * eye
            )

        def loss(theta: np.ndarray) -> tuple[float, np.ndarray]:
            own = unpack(theta)
            whole = Mixture.join([own, cover])
            heights = np.r_[
                problem.heights(own) if d > 1 else 1.5 * own.w * own.whitening[:, 0, 0],
                cover_heights,
            ]
            geometry = whole.centers, whole.whitening
            log_total, total = log_kernel_sum(rows, heights, *geometry)
            value = weights @ np.maximum(log_total, -100)
            _, d_h, d_c, d_e = kernel_sum_gradient(weights, total, rows, heights, *geometry, False)
            d_h *= heights
            if d == 1 or problem.conditional:
                given, counts = (
                    (rows[:, :-1], weights) if d > 1 else (rows[:1, :0], np.array([problem.n]))
                )
                eps = whole.whitening[:, -1, -1]
                slices = given, *domain, heights / eps, *geometry
                log_mass, mass = log_slice_sum(*slices)
                value -= counts @ np.maximum(log_mass, -50)
                *_, m_h, m_c, m_e = slice_sum_gradient(counts, mass, *slices, False)
                m_e[:, -1, -1] -= m_h * heights / eps**2
                d_h, d_c, d_e = d_h - m_h * heights / eps, d_c - m_c, d_e - m_e
            d_h, d_c, d_e = d_h[:k], d_c[:k], d_e[:k]
            strength = 0.1 / variance(d) / k ** (2 / d)
            value += (
                np.log(own.w).sum()
                + own.log_determinants.sum()
                - 0.5 * strength * (own.whitening**2).sum()
            )
            d_e, d_h = d_e - strength * own.whitening, d_h + 1.0
            d_raw = np.tril(d_e, -1) + eye * (d_e * own.whitening + d_h[:, None, None])
            gradient = np.column_stack([d_h - own.w * d_h.sum(), d_c, d_raw.reshape(k, -1)])
            return -value / problem.n, -gradient.ravel() / problem.n

        sizes = np.tile(np.log(0.2) * eye.ravel(), (k, 1))
        start = np.column_stack([np.zeros(k), centers, sizes]).ravel()
        result = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 200})
        return [self.candidate(unpack(result.x), "full")]
