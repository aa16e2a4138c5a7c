"""List the packages, so that a new design's folders need no entry anywhere."""

from setuptools import find_packages, setup

LAYERS = ("cli", "comparison", "mcem", "models", "studies")
found = find_packages(include=[pattern for layer in LAYERS for pattern in (layer, f"{layer}.*")])
setup(packages=[f"goldless.{name}" for name in found])
