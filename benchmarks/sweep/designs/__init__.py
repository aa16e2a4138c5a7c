"""Each design's random studies. They are drawn from the model's story, and call neither engine."""
