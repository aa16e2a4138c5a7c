"""Each design's generative story."""
