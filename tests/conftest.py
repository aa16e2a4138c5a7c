import os
import runpy
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=12, database=None)
settings.load_profile("seeded")

if os.environ.get("GOLDLESS_SEED_SHIFT"):
    folder = Path(__file__).parent / "seed_shift"
    runpy.run_path(str(folder / "sitecustomize.py"))
    paths = [str(folder), os.environ.get("PYTHONPATH")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))


@pytest.fixture
def printed_seeds(monkeypatch):
    """No shift, for a test of what the manual says that a seed which it prints will give."""
    monkeypatch.delenv("GOLDLESS_SEED_SHIFT", raising=False)
