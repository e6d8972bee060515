"""The Wendland profile, its masses, moments and quantiles, as compiled loops. Internal.

A component is ``phi(|E (x - c)|)`` with a lower-triangular *whitening* matrix ``E``, which is
``epsilon * I`` for a round one. A conditional's target is the last coordinate, so that the others
whiten without it. Three words recur, all in whitened units:

gap
    ``1 - r**2`` at a point. Unlike ``r`` it keeps its digits near the support's edge.
slice
    A component along the target's axis, with the other coordinates fixed.
depth
    The gap at the middle of a slice: the paper's ``1 - (epsilon * rho)**2``, and 1 in one
    dimension. The slice's support is ``|u| < sqrt(depth)``.
"""
