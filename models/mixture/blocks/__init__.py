"""One module for each `kind` of block in `studies.mixture.structure`. It calls its class `block`."""
