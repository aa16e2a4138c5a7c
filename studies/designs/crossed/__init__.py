"""What the two rater designs share."""
