"""The model of `latent-class`, `categorical` and `continuous`, built from a study's `Structure`."""
