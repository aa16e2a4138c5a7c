"""Putting a fit to use: on new subjects, and on functions of its parameters."""
