"""Each design's `estimator`: its E-step, M-step and information."""
