"""Importing PyMC and ArviZ without a banner, and for a user whose home cannot be written."""

import atexit
import importlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..studies.quiet import quietly

HOME_VARIABLES = ("HOME", "USERPROFILE")


@contextmanager
def _writable_home() -> Iterator[None]:
    """Both make folders there as they are imported, and fail if they cannot."""
    try:
        usable = os.access(Path.home(), os.W_OK)
    except RuntimeError:
        usable = False
    if usable:
        yield
        return
    home = tempfile.mkdtemp(prefix="goldless-")
    atexit.register(shutil.rmtree, home, ignore_errors=True)
    before = {name: os.environ[name] for name in HOME_VARIABLES if name in os.environ}
    os.environ.update(dict.fromkeys(HOME_VARIABLES, home))
    try:
        yield
    finally:
        for name in HOME_VARIABLES:
            del os.environ[name]
        os.environ.update(before)


with _writable_home(), quietly(FutureWarning):  # ArviZ 0.23 announces version 1.
    importlib.import_module("arviz")
    importlib.import_module("pymc")
