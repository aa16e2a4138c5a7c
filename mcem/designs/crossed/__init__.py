"""The estimator that the two rater designs share. Begin with `algorithm`."""
