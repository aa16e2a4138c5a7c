"""The equations of a model that is made of parts. Each part states its own."""
