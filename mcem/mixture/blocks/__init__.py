"""The kinds of test. Each module has a `block`, and is named by the `kind` of its record."""
