"""Each paper's own algorithm, in plain NumPy. Its PyMC model has the same name in `models`."""
