"""Each design's model, and the `specification` that the machinery needs of it."""
