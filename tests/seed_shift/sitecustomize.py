"""Moves every seed of NumPy and nutpie by GOLDLESS_SEED_SHIFT, so that equal seeds stay equal.

`conftest.py` runs this file, and puts its folder on PYTHONPATH. Every worker and subprocess then
runs it too, as Python starts. It imports neither library, since some tests count what is imported.
"""

import os
import sys
from functools import wraps
from importlib.machinery import PathFinder


def shift():
    return int(os.environ.get("GOLDLESS_SEED_SHIFT") or 0)


def shift_numpy(random):
    unshifted = random.default_rng

    @wraps(unshifted)
    def default_rng(seed=None):
        rng = unshifted(seed)
        if not shift() or isinstance(seed, random.Generator | random.BitGenerator):
            return rng
        sequence = rng.bit_generator.seed_seq
        key = (shift(), *sequence.spawn_key, shift())
        return unshifted(random.SeedSequence(sequence.entropy, spawn_key=key))

    random.default_rng = default_rng


def shift_nutpie(nutpie):
    unshifted = nutpie.sample

    @wraps(unshifted)
    def sample(*arguments, seed=None, **options):
        if seed is not None:
            seed = (int(seed) + shift() * 2**32) % 2**64
        return unshifted(*arguments, seed=seed, **options)

    nutpie.sample = sample


PATCHES = {"numpy.random": shift_numpy, "nutpie": shift_nutpie}


class PatchOnImport:
    """Finds a library as Python would, and patches it once it has loaded."""

    def find_spec(self, name, path, target=None):
        spec = PathFinder.find_spec(name, path) if name in PATCHES else None
        if spec:
            load = spec.loader.exec_module

            def load_and_patch(module):
                load(module)
                PATCHES[name](module)

            spec.loader.exec_module = load_and_patch
        return spec


# A worker of pytest-xdist runs this file twice, and must still shift only once.
if not any(type(finder).__name__ == "PatchOnImport" for finder in sys.meta_path):
    sys.meta_path.insert(0, PatchOnImport())
    for name in PATCHES.keys() & sys.modules.keys():
        PATCHES[name](sys.modules[name])
