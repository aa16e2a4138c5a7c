"""A validated, frozen study for each design, and a function of the design's name that reads it."""
