"""The model that the two rater designs share."""
