"""What the two rater designs share in a comparison."""
