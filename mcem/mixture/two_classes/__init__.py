"""From the likelihood to a fit, for the designs whose classes are healthy and diseased."""
