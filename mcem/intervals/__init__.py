"""Wald, profile and bootstrap intervals, for any design."""
