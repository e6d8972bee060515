"""Each row's slices, one by one, for the methods that cannot sum them on the way."""

import math

import numpy as np

from pymc_csrbf.kernel.arithmetic import exact_depth
from pymc_csrbf.kernel.blocks import BLOCK, load, scratch, whiten
from pymc_csrbf.kernel.compiler import floats, loop, outputs

#: A depth below this has lost digits to the subtraction from 1.
_SHALLOW = 1e-3


@loop(floats(2), floats(1), floats(2), floats(3), returns=outputs(2, 2))
def slice_geometry(
    given: np.ndarray, widths: np.ndarray, centers: np.ndarray, whitening: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the middle and depth of every copy's slice at `given` (n, p); both (n, K * L)."""
    (n, p), copies = given.shape, len(widths)
    mid, depth = np.empty((n, len(centers) * copies)), np.empty((n, len(centers) * copies))
    columns, z, q2 = scratch(p), scratch(p + 1), scratch(1)[0]
    for start in range(0, n, BLOCK):
        m = min(BLOCK, n - start)
        load(given, start, m, columns)
        for k in range(len(centers)):
            center, matrix = centers[k], whitening[k]
            whiten(m, p, columns, center, matrix, math.inf, z, q2)
            for copy in range(copies):
                area, at = widths[copy] ** 2, k * copies + copy
                for i in range(m):
                    deep = 1.0 - q2[i] / area
                    if -1e-9 < deep < _SHALLOW:
                        deep = exact_depth(given[start + i], center, matrix, widths[copy])[0] / area
                    shift = z[p, i] / matrix[p, p] if deep > 0.0 else 0.0
                    mid[start + i, at] = center[p] - shift
                    depth[start + i, at] = deep if deep > 0.0 else 0.0
    return mid, depth
