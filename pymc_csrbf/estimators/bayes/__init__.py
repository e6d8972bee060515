"""The estimators' bridge to PyMC: fixed nodes, ADVI and NUTS. Internal, and imported lazily."""
