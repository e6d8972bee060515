"""Independent references: 50-digit quadrature, the paper's primitives and finite differences."""

import mpmath as mp
import numpy as np

mp.mp.dps = 50


WENDLAND = {
    "C2": lambda r: (1 - r) ** 4 * (4 * r + 1),
    "C4": lambda r: (1 - r) ** 6 * (35 * r**2 + 18 * r + 3) / 3,
    "C6": lambda r: (1 - r) ** 8 * (32 * r**3 + 25 * r**2 + 8 * r + 1),
}


def phi(r, kernel="C2"):
    return WENDLAND[kernel](r) if r < 1 else mp.mpf(0)


class Slice:
    """``phi(epsilon * |(x - center, rho)|)`` on [lower, upper], integrated by mpmath."""

    def __init__(self, center, epsilon, rho=0, lower=-np.inf, upper=np.inf, kernel="C2"):
        self.name = kernel
        self.center, self.epsilon, self.rho = map(mp.mpf, (center, epsilon, rho))
        half_width = mp.sqrt(max(self.epsilon**-2 - self.rho**2, 0))
        self.low = max(mp.mpf(lower), self.center - half_width)
        self.high = min(mp.mpf(upper), self.center + half_width)

    def kernel(self, x):
        return phi(self.epsilon * mp.hypot(x - self.center, self.rho), self.name)

    def integral(self, a=-np.inf, b=np.inf, weight=lambda x: 1):
        a, b = max(self.low, mp.mpf(a)), min(self.high, mp.mpf(b))
        if a >= b:
            return mp.mpf(0)
        # mpmath stops on an absolute error, so the integrand is scaled to a peak of 1.
        peak_at = min(max(self.center, a), b)
        peak = self.kernel(peak_at)

        def scaled(s):
            x = a + (b - a) * s
            return weight(x) * self.kernel(x) / peak

        return mp.quad(scaled, sorted({0, (peak_at - a) / (b - a), 1})) * peak * (b - a)

    def logs(self, x):
        """Return the log-density, log-CDF and log-survival."""
        below, above = self.integral(b=x), self.integral(a=x)
        return [float(mp.log(part / (below + above))) for part in (self.kernel(x), below, above)]


def paper_f(k, r):
    r = mp.mpf(min(r, 1))
    terms = ((4, 5), (-15, 4), (20, 3), (-10, 2), (1, 0))
    return r ** (k + 1) * sum(factor * r**power / (k + power + 1) for factor, power in terms)


def _hyperbolic(t, linear, multiples):
    return linear * t + sum(factor * mp.sinh(n * t) for n, factor in multiples.items())


def paper_h0(t, epsilon, rho):
    return (
        48 * rho * mp.sinh(t)
        + epsilon**2 * rho**3 * _hyperbolic(t, 0, {1: -360, 3: -40})
        + epsilon**3 * rho**4 * _hyperbolic(t, 360, {2: 240, 4: 30})
        + epsilon**4 * rho**5 * _hyperbolic(t, 0, {1: -450, 3: -75, 5: -9})
        + epsilon**5 * rho**6 * _hyperbolic(t, 60, {2: 45, 4: 9, 6: 1})
    ) / 48


def paper_h2(t, epsilon, rho):
    return (
        rho**3 * _hyperbolic(t, 0, {1: -1344, 3: 448})
        + epsilon**2 * rho**5 * _hyperbolic(t, 0, {1: 6720, 3: -1120, 5: -672})
        + epsilon**3 * rho**6 * _hyperbolic(t, -6720, {2: -1680, 4: 1680, 6: 560})
        + epsilon**4 * rho**7 * _hyperbolic(t, 0, {1: 6300, 3: -420, 5: -756, 7: -180})
        + epsilon**5 * rho**8 * _hyperbolic(t, -840, {2: -336, 4: 168, 6: 112, 8: 21})
    ) / 5376


def finite_difference(function, x, step=1e-5):
    """Return the five-point derivative of `function` in each entry of `x`, on the leading axes."""
    x = np.asarray(x, dtype=float)
    slopes = []
    for shift in step * np.eye(x.size):
        far_left, left, right, far_right = (
            np.asarray(function(x + times * shift.reshape(x.shape))) for times in (-2, -1, 1, 2)
        )
        slopes.append((8 * (right - left) - (far_right - far_left)) / (12 * step))
    return np.reshape(slopes, x.shape + np.shape(slopes)[1:])
