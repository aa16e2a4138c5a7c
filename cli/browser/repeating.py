"""The command and the Python code that repeat a run."""

import os
import re
import shlex
from collections.abc import Mapping
from typing import Any, NamedTuple

from ..flags import spelt
from .examples import SEED

ENGINES = {
    "both": "Both, and compare them",
    "mcem": "Maximum likelihood only",
    "pymc": "Bayesian only",
}


class Recipe(NamedTuple):
    """All that decides a run. `scenario` is that of the data, if they are a simulated example."""

    design: str
    file: str
    keywords: Mapping[str, Any]
    priors: Mapping[str, str]
    engine: str
    seed: int
    identified: bool
    scenario: str | None

    def words(self) -> list[str]:
        """The command's arguments."""
        words = ["compare" if self.engine == "both" else "fit", self.design, self.file]
        for name, value in self.keywords.items():
            if isinstance(value, Mapping):
                words += [f"{spelt(name)}={key}={each}" for key, each in value.items()]
            elif isinstance(value, list):
                parts = value if name == "accuracy" else [",".join(value)]
                words += [f"{spelt(name)}={part}" for part in parts]
            else:
                words.append(spelt(name) if value is True else f"{spelt(name)}={value}")
        if self.engine != "mcem":
            words += [f"--prior={name}={prior}" for name, prior in self.priors.items()]
        return [*words, *["--engine=pymc"] * (self.engine == "pymc"), f"--seed={self.seed}"]

    def command(self) -> str:
        """For this system's terminal."""
        lines = [[*self.words(), "--out=report.html"]]
        if self.scenario:
            lines.insert(0, ["simulate", self.scenario, f"--out={self.file}", f"--seed={SEED}"])
        return "\n".join(" ".join(["goldless", *map(_for_terminal, line)]) for line in lines)

    def python(self) -> str:
        """A script."""
        data = repr(self.file)
        if self.scenario:
            data = f"studies.simulate({self.scenario!r}, seed={SEED}).data"
        arguments = [data, *(f"{name}={value!r}" for name, value in self.keywords.items())]
        mle = f"mcem.fit(study, seed={self.seed})"
        priors = f", priors={dict(self.priors)!r}" * bool(self.priors)
        posterior = f"models.fit(study, seed={self.seed}{priors})"
        both = [
            f"mle = {mle if self.identified else None}",
            f"posterior = {posterior}",
            "result = comparison.compare(mle, posterior)",
        ]
        fitting = {"both": both, "mcem": [f"result = {mle}"], "pymc": [f"result = {posterior}"]}
        return "\n".join(
            [
                "from goldless import comparison, mcem, models, studies",
                "",
                f"study = studies.{self.design.replace('-', '_')}(",
                *(f"    {argument}," for argument in arguments),
                ")",
                *fitting[self.engine],
                "print(result)",
                'comparison.report(result, "report.html")',
            ]
        )


def _for_terminal(word: str) -> str:
    flag, sign, value = word.partition("=") if word.startswith("--") else ("", "", word)
    if os.name != "nt":
        return f"{flag}{sign}{shlex.quote(value) if value else ''}"
    # PowerShell's quoting, which a comma needs too.
    return word if re.fullmatch(r"[\w.=-]+", word) else "'" + word.replace("'", "''") + "'"
