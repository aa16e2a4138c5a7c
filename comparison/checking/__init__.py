"""Checking other people's estimates and posteriors against ours."""
