"""A study's script, run as its reader would run it, and checked against our posterior."""

import subprocess
import sys
from pathlib import Path
from typing import Any

from goldless import comparison, models

COMMANDS = {"pymc": [sys.executable, "model.py"], "jags": ["Rscript", "run.R"]}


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
