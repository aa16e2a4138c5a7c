"""From files and DataFrames to checked columns."""
