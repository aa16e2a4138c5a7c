"""One module for each `kind` of block in a `Structure`. It calls its class `block`."""
