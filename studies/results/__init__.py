"""The fit that both engines return, its display, and the saved format."""
