"""After an upgrade, no kernel runs the old release's compiled code."""

import os
import shutil
import subprocess
import sys

import pytest

from support import ROOT

PACKAGE = {
    "__init__.py": "",
    "constants.py": "STEP = 1.0\n",
    "records.py": """
from typing import NamedTuple
class Pair(NamedTuple):
    first: float
    second: float
""",
    "twins.py": """
from goldless.mcem.engine.compiled import kernel
@kernel
def twin(x):
    return x + 100.0
""",
    "inner.py": """
from goldless.mcem.engine.compiled import also_in_kernels, in_kernels_use
from .twins import twin
@also_in_kernels
def plain(x):
    return x + 10.0
@in_kernels_use(twin)
def replaced(x):
    return x
""",
    "outer.py": """
from goldless.mcem.engine.compiled import kernel
from . import inner
from .constants import STEP
from .records import Pair
@kernel
def total(x):
    return inner.replaced(inner.plain(x)) + STEP + Pair(1000.0, 2000.0).first
""",
}
ASK = "from example.outer import total; print(total(0.0), sum(total.stats.cache_hits.values()))"


def run(code, folder):
    # Python's own cache would miss an edit of the same length within the same second.
    places = {"PYTHONPATH": str(folder), "PYTHONDONTWRITEBYTECODE": "1"}
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-c", code]
    options = {"cwd": folder, "env": environment | places, "text": True}
    return [float(word) for word in subprocess.check_output(command, **options).split()]


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.thorough
def test_a_change_in_any_file_that_a_kernel_uses_compiles_it_anew(tmp_path):
    package = tmp_path / "example"
    package.mkdir()
    for name, source in PACKAGE.items():
        (package / name).write_text(source)
    assert [run(ASK, tmp_path), run(ASK, tmp_path)] == [[1111, 0], [1111, 1]]
    edits = [
        ("constants.py", "1.0", "2.0", 1112),
        ("inner.py", "10.0", "20.0", 1122),
        ("twins.py", "100.0", "200.0", 1222),
        ("records.py", "first: float\n    second", "second: float\n    first", 2222),
    ]
    for name, old, new, expected in edits:
        edit(package / name, old, new)
        assert run(ASK, tmp_path) == [expected, 0]
    assert len(list(package.rglob("outer.total*.nbi"))) == 1


LOG_LIKELIHOOD = """
import numpy as np
from goldless import studies
from goldless.mcem.mixture.model import Model
data, keywords, _ = studies.simulate("dawid-skene", seed=1)
fitted = Model(studies.categorical(data, **keywords))
theta = np.linspace(0.2, 0.8, len(fitted.bounds.lower))
print(fitted.expand(theta).log_likelihood, fitted.log_likelihood(theta))
"""


@pytest.mark.slow
def test_an_upgrade_that_mends_a_kernel_mends_those_that_call_it(tmp_path):
    for layer in ("mcem", "studies"):
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / layer, tmp_path / "goldless" / layer, ignore=ignored)
    kernels = tmp_path / "goldless/mcem/mixture/blocks/categorical_twin.py"
    right, wrong = "(log_scale + np.log(total))", "(log_scale + np.log(total) - 1)"
    edit(kernels, right, wrong)
    before = run(LOG_LIKELIHOOD, tmp_path)
    edit(kernels, wrong, right)  # As pip does, this leaves the cache behind.
    through_caller, directly = run(LOG_LIKELIHOOD, tmp_path)
    assert through_caller == pytest.approx(directly)
    assert before[0] < directly - 1
