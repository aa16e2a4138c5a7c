"""Results as plain data, which plots and reports read."""
