"""How to reproduce a run."""

from pathlib import Path
from typing import Any

from ...studies.options import command
from ...studies.results.fit import (
    METHODS,
    POOLED,
    Fit,
    default_priors_of,
    given_priors,
    intervals_used,
)
from ...studies.results.storage import data_hash
from ..results.comparison import ComparisonData, Result, fits_of
from ..results.words import in_words
from .blocks import Block, Text

FLAGS = {
    "mcem": ("interval", "starts", "e_step", "iterations", "resamples", "algorithm", "mc_size"),
    "pymc": ("draws", "tune", "chains", "target_accept", "backend"),
}
SEEDED = {"mcem": "MCEM", "pymc": "PyMC", "comparison": "the checks"}
BACKENDS = {
    "tape": "evaluated by goldless's interpreter of the PyTensor graph",
    "pytensor": "compiled by PyTensor",
}


def prior_flags(priors: dict[str, Any]) -> list[str]:
    """Priors as --prior takes them."""
    return [
        f"{name}={prior if isinstance(prior, str) else f'beta({prior[0]!r},{prior[1]!r})'}"
        for name, prior in priors.items()
    ]


def versions(found: dict[str, str]) -> Text:
    """The libraries that made a result."""
    return Text(", ".join(f"{name} {number}" for name, number in found.items()) + ".", "Versions.")


def _fallen_back(fit: Fit) -> list[Block]:
    """Where some intervals are not of the kind that the command asks for."""
    asked = fit.settings.get("interval")
    if asked not in METHODS:
        return []
    used = intervals_used(fit, fit.estimates.index)
    others = [f"{METHODS[kind]} for {n:,}" for kind, n in used.items() if kind != asked]
    text = (
        f"That command asks for {METHODS[asked]} intervals. Where that method does not apply, as "
        f"on a boundary, another takes its place: {in_words(others)} of the {sum(used.values()):,}."
    )
    return [Text(text)] * bool(others)


def reproduction(
    result: Result, checked: dict[str, list[str]], line: str = "", lead: str | None = None
) -> list[Block]:
    """The command, seeds, versions and data hash. `checked` has the files of a check, by flag.

    `line` is the command, if that is not the result's own, and `lead` what the report leads with.
    """
    fits = fits_of(result)
    study = result.study
    options = study.options | checked
    for fit in fits:
        options |= {name: fit.settings["given"].get(name) for name in FLAGS[fit.engine]}
        options["prior"] = prior_flags(given_priors(fit.settings))
        if fit.engine == "pymc" and default_priors_of(fit.settings) != POOLED:
            options["default_priors"] = default_priors_of(fit.settings)
    seeds = {fit.engine: fit.settings["seed"] for fit in fits}
    if isinstance(result, ComparisonData):
        options["coverage"] = result.settings["coverage"]
        seeds["comparison"] = result.settings["seed"]
        options["vary_priors"] = result.prior_refits is not None or None
        options["no_fit_check"] = result.fit_check.status == "skipped" or None
    elif not checked:
        options["engine"] = result.engine
    level = fits[0].settings["level"]
    options |= {"level": None if level == 0.95 else level, "seed": fits[0].settings["seed"]}
    options["report"] = lead
    from_file = bool(Path(study.source).suffix)
    action = "fit" if isinstance(result, Fit) else "compare"
    words = [
        "check" if checked else action,
        study.design,
        study.source if from_file else "DATA.csv",
    ]
    line = line or result.settings.get("command") or command(words, options)
    blocks: list[Block] = [Text(line, style="code")]
    if line.startswith("goldless run "):
        blocks.append(Text("Run it in the folder of the supplement, which holds the data."))
    blocks += _fallen_back(fits[0])
    if "DATA.csv" in line:
        blocks.append(Text("The data were not read from a file: save them as DATA.csv first."))
    if len(set(seeds.values())) > 1 or not fits[0].settings.get("accelerate", True):
        blocks.append(Text("Some settings were given in Python, so the last digits may differ."))
    if backend := fits[-1].settings.get("backend"):
        blocks.append(Text(f"The posterior's density and gradient were {BACKENDS[backend]}."))
    return [
        *blocks,
        Text(
            ", ".join(f"{seed} for {SEEDED[name]}" for name, seed in seeds.items()) + ".", "Seeds."
        ),
        versions({name: number for fit in fits for name, number in fit.versions.items()}),
        Text(data_hash(study), "SHA-256 of the data and model."),
    ]
