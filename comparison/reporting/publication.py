"""What a paper needs of a report: methods, references, reproduction, and a checklist."""

from pathlib import Path
from typing import Any

import pandas as pd

from goldless.studies.errors import plural

from ...studies.options import command
from ...studies.results.fit import Fit, given_priors, informative
from ...studies.results.storage import data_hash
from ..results.comparison import ComparisonData, Result, fits_of
from ..results.words import METHODS
from .blocks import Block, Items, Table, Text
from .diagnostics import prior_lines
from .presenter import Presenter

REFERENCES = {
    "mcem": (
        "Wei GCG, Tanner MA (1990). A Monte Carlo implementation of the EM algorithm and the poor "
        "man's data augmentation algorithms. J Am Stat Assoc 85:699–704.",
        "Louis TA (1982). Finding the observed information matrix when using the EM algorithm. "
        "J R Stat Soc B 44:226–233.",
    ),
    "pymc": (
        "Abril-Pla O et al. (2023). PyMC: a modern, and comprehensive probabilistic programming "
        "framework in Python. PeerJ Comput Sci 9:e1516.",
        "Kallioinen N, Paananen T, Bürkner PC, Vehtari A (2024). Detecting and diagnosing prior "
        "and likelihood sensitivity with power-scaling. Stat Comput 34:57.",
    ),
}
STARD = (
    "Kostoulas P et al. (2017). STARD-BLCM: Standards for the Reporting of Diagnostic accuracy "
    "studies that use Bayesian Latent Class Models. Prev Vet Med 138:37–47."
)
FLAGS = {
    "mcem": ("interval", "starts", "e_step", "iterations", "resamples"),
    "pymc": ("draws", "tune", "chains", "target_accept"),
}
AUTHOR = "author"
# The checklist's items in our words, and the section that supplies each.
CHECKLIST = (
    ("1–4", "Title, abstract, background and aims", AUTHOR),
    ("5–9", "Design, eligibility, setting and sampling", AUTHOR),
    ("10–13", "The tests, why they were chosen, their cut-offs, and blinding", AUTHOR),
    ("14a", "The latent class model", "Model; the author defines the target condition"),
    ("14b", "Priors and their sensitivity analysis", "Priors; the author justifies them"),
    ("15", "Handling of indeterminate results", "Data, as coded; the author explains"),
    ("16", "Handling of missing results", "Data and Model"),
    ("17", "Analyses of variation in accuracy", AUTHOR),
    ("18", "Intended sample size", AUTHOR),
    ("19", "Flow of participants", "Data, from the file onwards; the author draws the diagram"),
    ("20–22", "Participants' characteristics, and the time between tests", AUTHOR),
    ("23", "Cross-tabulation of the results", "Data"),
    ("24", "Accuracy and its precision", "Finding and Estimates"),
    ("25", "Adverse events", AUTHOR),
    ("26", "Limitations", "the assumptions and warnings in part; the author does the rest"),
    ("27–30", "Implications, registration, protocol and funding", AUTHOR),
)


def _engine_sentence(fit: Fit) -> str:
    settings, level = fit.settings, f"{100 * fit.settings['level']:g}%"
    if fit.engine == "pymc":
        lines = dict(prior_lines(fit))
        labels = (
            f" Class labels were fixed by a constraint: {lines.pop('labels')}."
            if "labels" in lines
            else ""
        )
        priors = "; ".join(f"for {what}, {prior}" for what, prior in lines.items())
        return (
            f"The priors were: {priors}.{labels} The priors' influence was assessed by "
            f"power-scaling "
            "(Kallioinen et al. 2024). The posterior was sampled by the No-U-Turn sampler in PyMC "
            f"{fit.versions['pymc']} (Abril-Pla et al. 2023), in {settings['chains']} chains of "
            f"{settings['draws']:,} draws with a largest R-hat of "
            f"{fit.estimates['rhat'].max():.3f}, and summarised by medians and {level} "
            "equal-tailed intervals."
        )
    kind = METHODS.get(settings["interval"])
    algorithm = "EM" if settings["e_step"] == "exact" else "Monte Carlo EM"
    return (
        f"Maximum likelihood estimates were found by {algorithm} (Wei and Tanner 1990; Louis 1982) "
        f"from {plural(settings['starts'], 'start')}"
        f"{f', with {level} {kind} confidence intervals' if kind else ''}."
    )


def methods(result: Result, design: Presenter[Any]) -> list[Block]:
    """A paragraph to adapt, and its references."""
    fits = fits_of(result)
    sentences = [design.model(), *map(_engine_sentence, fits)]
    if isinstance(result, ComparisonData) and result.mcem is None:
        sentences.append(
            "The data alone do not identify this model, so there was no maximum likelihood "
            "estimate to check the posterior against."
        )
    elif isinstance(result, ComparisonData):
        sentences.append(
            "As a check on both computations, the posterior mode under flat priors was compared "
            f"with the maximum likelihood estimate (verdict: {result.verdict})."
        )
        if result.fit_check.status != "untestable":
            sentences.append(
                "Fit was assessed against studies simulated from the estimate and from the "
                f"posterior, and was {result.fit_check.status}."
            )
    sentences.append(f"Analyses used goldless {fits[0].versions['goldless']}.")
    references = [*design.cited(), *(r for fit in fits for r in REFERENCES[fit.engine]), STARD]
    return [Text(" ".join(sentences)), Text("", "References"), Items(sorted(references))]


def prior_flags(priors: dict[str, Any]) -> list[str]:
    """Priors as --prior takes them."""
    return [
        f"{name}={prior if isinstance(prior, str) else f'beta({prior[0]!r},{prior[1]!r})'}"
        for name, prior in informative(priors).items()
    ]


def versions(found: dict[str, str]) -> Text:
    """The libraries that made a result."""
    return Text(", ".join(f"{name} {number}" for name, number in found.items()) + ".", "Versions.")


def reproduction(result: Result) -> list[Block]:
    """The command, seeds, versions and data hash."""
    fits, study = fits_of(result), result.study
    options = dict(study.options)
    for fit in fits:
        options |= {name: fit.settings["given"].get(name) for name in FLAGS[fit.engine]}
        options["prior"] = prior_flags(given_priors(fit.settings))
    seeds = {fit.engine: fit.settings["seed"] for fit in fits}
    if isinstance(result, ComparisonData):
        options["coverage"], seeds["comparison"] = (
            result.settings["coverage"],
            result.settings["seed"],
        )
    else:
        options["engine"] = result.engine
    level = fits[0].settings["level"]
    options |= {"level": None if level == 0.95 else level, "seed": fits[0].settings["seed"]}
    from_file = bool(Path(study.source).suffix)
    words = [
        "compare" if isinstance(result, ComparisonData) else "fit",
        study.design,
        study.source if from_file else "DATA.csv",
    ]
    line = result.settings.get("command") or command(words, options)
    blocks: list[Block] = [Text(line, style="code")]
    if "DATA.csv" in line:
        blocks.append(Text("The data were not read from a file: save them as DATA.csv first."))
    if len(set(seeds.values())) > 1 or not fits[0].settings.get("accelerate", True):
        blocks.append(Text("Some settings were given in Python, so the last digits may differ."))
    return [
        *blocks,
        Text(", ".join(f"{name} {seed}" for name, seed in seeds.items()) + ".", "Seeds."),
        versions({name: number for fit in fits for name, number in fit.versions.items()}),
        Text(data_hash(study), "SHA-256 of the data and model."),
    ]


def checklist(result: Result) -> list[Block]:
    """STARD-BLCM."""
    table = pd.DataFrame(CHECKLIST, columns=["item", "topic", "supplied by"])
    if fits_of(result)[-1].engine != "pymc":
        table.loc[table["item"] == "14b", "supplied by"] = "not applicable: no priors"
    caption = "STARD-BLCM items: the section of this report that supplies each, or the author."
    return [Table("stard_blcm", caption, table)]
