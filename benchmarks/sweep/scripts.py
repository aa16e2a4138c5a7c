"""A study's script, run as its reader would run it, and checked against our posterior."""

import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from goldless import comparison, models, studies
from goldless.comparison.checking.sampling import UNMIXED_RHAT

COMMANDS = {"pymc": [sys.executable, "model.py"], "jags": ["Rscript", "run.R"]}
MOST_SECONDS = 180
DIFFERENT = "different"


def has_jags() -> bool:
    """Whether R and JAGS are installed."""
    return bool(shutil.which("Rscript") and shutil.which("jags"))


def checked(
    result: Any, language: str, folder: Path, seconds: float | None = None, **options: Any
) -> comparison.Check:
    """Write the script of a result's posterior, run it, and check its draws."""
    models.code(result, folder, language=language, **options)
    run = subprocess.run(
        COMMANDS[language], cwd=folder, capture_output=True, text=True, timeout=seconds
    )
    if run.returncode:
        raise RuntimeError(f"The {language} script failed: {run.stderr[-2000:]}")
    (folder / "output.txt").write_text(run.stdout + run.stderr, "utf-8")
    return comparison.check(result, draws=folder / "draws.csv")


def outcome(posterior: studies.Fit, language: str, folder: Path) -> tuple[str, str]:
    """What became of a script, in a word and in full. Chains that did not mix show nothing."""
    try:
        check = checked(posterior, language, folder, MOST_SECONDS, chains=2)
    except subprocess.TimeoutExpired:
        return "too slow", ""
    # A script leaves out the accuracy of any combined tests.
    left_out = [posterior.study._reported[name] for name in check.not_compared]
    as_expected = check.verdict == "incomplete" and {each.combined for each in left_out} == {True}
    if check.verdict == "reproduced" or as_expected:
        return "reproduced", check.explanation
    mixed = posterior.converged and check.values["rhat"].max() <= UNMIXED_RHAT
    return DIFFERENT if mixed else "not converged", check.explanation
