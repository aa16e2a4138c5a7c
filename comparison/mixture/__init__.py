"""What the designs that are made of parts share in a comparison."""
