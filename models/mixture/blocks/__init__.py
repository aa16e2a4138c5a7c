"""One module for each `kind` of block in `studies.structure`. It calls its class `block`."""
