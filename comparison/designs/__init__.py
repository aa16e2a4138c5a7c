"""Each design's fit check, `checker`, and its wording, `presenter`."""
