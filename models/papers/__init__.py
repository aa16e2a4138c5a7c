"""Each paper's model on one page, in plain PyMC. Its own algorithm has the same name in `mcem`."""
