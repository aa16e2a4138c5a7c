"""Running JAGS on a model of our own, directly or from R."""

import os
import shutil
import subprocess
from functools import cache

import numpy as np
import pytest


def _skip_unless(installed, what):
    if not installed:
        assert not os.environ.get("GOLDLESS_REQUIRE_JAGS"), f"{what} is not installed."
        pytest.skip(f"{what} is not installed.")


@cache
def _has_r_package(package):
    if not shutil.which("Rscript"):
        return False
    loaded = subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True)
    return loaded.returncode == 0


def require_r(*packages):
    """Skip the test unless Rscript can load rjags and any other `packages`. In CI, fail it."""
    for package in ("rjags", *packages):
        _skip_unless(_has_r_package(package), f"R with {package}")


def _as_r(values):
    lines = []
    for name, value in values.items():
        array = np.asarray(value)
        text = f"c({', '.join(map(str, array.T.ravel().tolist()))})"
        shaped = f"structure({text}, .Dim=c{array.shape})" if array.ndim > 1 else text
        lines.append(f"{name} <- {shaped}\n")
    return "".join(lines)


def run_jags(folder, model, data, starts, monitors, draws=3000):
    """A chain from each of the `starts`. Returns the index file."""
    _skip_unless(shutil.which("jags"), "JAGS")
    folder.mkdir(exist_ok=True)
    (folder / "model.txt").write_text(model)
    (folder / "data.R").write_text(_as_r(data))
    script = ['model in "model.txt"', 'data in "data.R"', f"compile, nchains({len(starts)})"]
    for chain, start in enumerate(starts, 1):
        seed = np.random.default_rng(chain).integers(1, 2**31)
        generator = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {seed}\n'
        (folder / f"{chain}.R").write_text(_as_r(start) + generator)
        script.append(f'parameters in "{chain}.R", chain({chain})')
    script += ["initialize", "update 1000", *(f"monitor {name}" for name in monitors)]
    (folder / "run.txt").write_text("\n".join([*script, f"update {draws}", "coda *", "exit\n"]))
    subprocess.run(["jags", "run.txt"], cwd=folder, check=True, capture_output=True)
    return folder / "CODAindex.txt"


def read_chains(index):
    """Each monitored quantity's draws (chain, draw)."""
    files = sorted(index.parent.glob("CODAchain*.txt"))
    chains = np.array([np.loadtxt(file, usecols=1) for file in files])
    rows = [line.split() for line in index.read_text().splitlines()]
    return {name: chains[:, int(first) - 1 : int(last)] for name, first, last in rows}
