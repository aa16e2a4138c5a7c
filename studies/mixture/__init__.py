"""What `latent-class`, `categorical` and `continuous` share. `structure` is their model."""
