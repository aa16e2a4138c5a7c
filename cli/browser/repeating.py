"""The command and the Python code that repeat a run. Both name the user's own file."""

import os
import re
import shlex
from collections.abc import Mapping
from pprint import pformat
from typing import Any

from ...comparison.analysis.plan import Plan
from ..flags import spelt
from .downloads import ANALYSIS
from .examples import SEED


def _flag_values(name: str, value: Any) -> list[Any]:
    """What follows a flag, for each time that it is given. A ValueError if it cannot be spelt."""
    if name == "accuracy" and isinstance(value, Mapping):
        return [f"{quantity} ~ {formula}" for quantity, formula in value.items()]
    if name in ("fixed", "labels") and isinstance(value, Mapping):
        return [f"{key}={one}" for key, one in value.items()]
    if name == "standardise":  # The analysis file holds the table itself.
        raise ValueError
    if isinstance(value, Mapping):
        pairs = [
            (key, [one] if name == "limits" else str(one).split(",")) for key, one in value.items()
        ]
        value = [f"{key}={_joined(one)}" for key, several in pairs for one in several]
    if not isinstance(value, list):
        return [value]
    if name in ("accuracy", "combine", "labels"):
        return value
    items = [_joined(item) for item in value]
    if any("," in item for item in items):
        raise ValueError
    return [",".join(items)]


def _joined(item: Any) -> str:
    return ":".join(map(str, item)) if isinstance(item, list) else str(item).strip()


def _one_fit(plan: Plan) -> list[str]:
    """The arguments of `compare` or `fit`. A ValueError if the analysis is more than they do."""
    if plan.models or plan.prior_sets or plan.leave_out or plan.vary_priors is False:
        raise ValueError
    file = f"./{plan.data}" if plan.data.startswith("-") else plan.data
    words = ["compare" if plan.engine == "both" else "fit", plan.design, file]
    options = plan.study | plan.settings | {"seed": plan.seed, "vary_priors": plan.vary_priors}
    options["engine"] = "pymc" if plan.engine == "pymc" else None
    options["report"] = None if plan.report == "both" else plan.report
    for name, given in options.items():
        for value in _flag_values(name, given) if given is not None else ():
            words.append(spelt(name) if value is True else f"{spelt(name)}={value}")
    words += [f"--prior={name}={prior}" for name, prior in plan.priors.items()]
    return [*words, "--out=report.html"]


def command(plan: Plan, scenario: str | None) -> str:
    """For this system's terminal. `scenario` is that of the data, if they are an example."""
    try:
        lines = [_one_fit(plan)]
    except ValueError:
        lines = [["run", ANALYSIS, "--out=results"]]
    if scenario:
        lines.insert(0, ["simulate", scenario, f"--out={plan.data}", f"--seed={SEED}"])
    return "\n".join(" ".join(["goldless", *map(_for_terminal, line)]) for line in lines)


def python(plan: Plan, scenario: str | None) -> str:
    """A script."""
    tables = {n: v for n, v in plan.as_tables().items() if n not in ("format", "set_aside")}
    analysis = pformat(tables, sort_dicts=False, width=90)
    simulated = (
        f"studies.simulate({scenario!r}, seed={SEED}).data.to_csv({plan.data!r}, index=False)"
    )
    lines = [
        *["from math import inf"] * ("limits" in plan.study),
        f"from goldless import comparison{', studies' * bool(scenario)}",
        "",
        *[simulated] * bool(scenario),
        f"result = comparison.run(\n{analysis}\n)".replace(
            "\n", "\n    ", analysis.count("\n") + 1
        ),
        "print(result)",
        'comparison.report(result, "report.html")',
    ]
    return "\n".join(lines)


def _for_terminal(word: str) -> str:
    flag, sign, value = word.partition("=") if word.startswith("--") else ("", "", word)
    if os.name != "nt":
        return f"{flag}{sign}{shlex.quote(value) if value else ''}"
    # PowerShell's quoting, which a comma needs too.
    return word if re.fullmatch(r"[\w.=-]+", word) else "'" + word.replace("'", "''") + "'"
