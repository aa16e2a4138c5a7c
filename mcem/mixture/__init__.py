"""The one estimator of `latent-class`, `categorical` and `continuous`, built from parts.

Begin with `part`, which says what a part provides. `likelihood` puts the parts together, `louis`
differentiates that, and `algorithm` has the E-step and the M-step.
"""
