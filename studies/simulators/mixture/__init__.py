"""Drawing the parts that `latent-class`, `categorical` and `continuous` share."""
