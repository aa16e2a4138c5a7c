"""Several binary tests on the same subjects (Kang et al. 2013)."""

from .reading import latent_class

__all__ = ["latent_class"]
