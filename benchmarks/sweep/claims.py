"""A report's sentences, held against the run's own tables and not against its `settings`."""

import re
import shlex
from collections.abc import Iterator

import pandas as pd
import typer

from goldless import comparison, studies
from goldless.cli import app
from goldless.cli.inputs import read_study
from goldless.comparison.reporting.blocks import Equation, Figure, Items, Table, Text
from goldless.comparison.reporting.contents import contents
from goldless.comparison.reporting.formats import readable
from goldless.comparison.results.comparison import Result, fits_of
from goldless.studies.results.storage import data_hash

INTERVAL_WORDS = {
    "profile": "profile-likelihood",
    "louis": "Wald-type",
    "wilson": "Wilson",
    "pooled": "raters pooled",
    "bootstrap-normal": "normal bootstrap",
    "bootstrap-percentile": "percentile bootstrap",
}
NOT_A_NUMBER = re.compile(r"\b(nan|inf)\b")
# Each claim: what it is about, whether the report makes it, and whether it is so.
Claims = Iterator[tuple[str, bool, bool]]


def false_claims(result: Result) -> list[str]:
    """What the report says that is not so, and what is so that it should have said."""
    words = _words(result)
    claims = [*_general(result, words)]
    for fit in fits_of(result):
        claims += (_mcem if fit.engine == "mcem" else _pymc)(fit, words)
        if fit.engine == "pymc":
            claims += _power_scaling(fit, getattr(result, "prior_refits", None), words)
    if isinstance(result, comparison.Comparison):
        claims += _comparison(result, words)
    return [
        f"The report {'wrongly has' if said else 'lacks'} {about}."
        for about, said, true in claims
        if said != true
    ]


def _words(result: Result) -> dict[str, str]:
    """The text of each section, with each caption under its block's name too."""
    words = {}
    for section in contents(result).sections:
        texts = []
        for block in section.blocks:
            if isinstance(block, Table):
                cells = (cell for row in readable(block.shown)[1] for cell in row)
                words[f"cells of {block.name}"] = " ".join(filter(NOT_A_NUMBER.search, cells))
            if isinstance(block, Table | Figure):
                words[block.name] = block.caption
                texts.append(block.caption)
            elif isinstance(block, Text) and block.style == "code":
                words["command"] = block.text
            elif isinstance(block, Equation):
                texts += [block.lead, *block.symbols.values()]
            elif isinstance(block, Items | Text):
                texts += block.items if isinstance(block, Items) else [block.text]
        words[section.title] = " ".join(texts)
    words["paragraph"] = words["Methods"]
    return words


def _general(result: Result, words: dict[str, str]) -> Claims:
    study, everything = result.study, " ".join(words.values())
    slip = re.search(r".{0,40}(\bnan\b|\bNone\b(?! was)|\binf\b|\( ?\)| [,.] |\.\.\s)", everything)
    yield f"a slip ({slip and slip[0]})", bool(slip), False
    printed = re.search(r".{0,40}\b(nan|NaN)\b", str(result))
    yield f"a slip in the terminal ({printed and printed[0]})", bool(printed), False
    dropped = any(notice.code.startswith("dropped") for notice in study.warnings)
    yield "that nobody was left out", "None was left out" in words["Data"], not dropped
    for place in ("Data", "paragraph"):
        yield "the testing rule", "a testing rule" in words[place], bool(study._rule_in_words())
    yield "the number of subjects", f"{study.subjects:,} " in words["paragraph"], True

    _, name, *arguments = shlex.split(words["command"])
    flags = typer.main.get_command(app).commands[name].make_context(name, arguments).params
    flags = {
        key: list(value) if isinstance(value, tuple) else value for key, value in flags.items()
    }
    again = read_study(flags["design"], flags["file"], flags)
    yield "a command that reads the same study", data_hash(again) == data_hash(study), True

    if "incidence" in words:
        curves = {fit.engine: fit.tables["incidence"] for fit in fits_of(result)}
        caption, ours = words["incidence"], curves.get("mcem", ())
        yield "a naive curve", "naive" in caption, "naive" in ours
        yield "a bootstrap band", "bootstrap" in caption, "lower" in ours
        yield "a Bayesian curve", "Bayesian" in caption, "pymc" in curves


def _mcem(fit: studies.Fit, words: dict[str, str]) -> Claims:
    paragraph, trace = words["paragraph"], fit.tables["trace"]
    used = set(fit.estimates["interval"])
    for kind, phrase in INTERVAL_WORDS.items():
        yield f"{phrase} intervals in its methods", phrase in paragraph, kind in used
    led = set(fit.estimates["interval"][fit.study.headline])
    for kind in led & INTERVAL_WORDS.keys():
        yield f"{kind} in the headline's caption", INTERVAL_WORDS[kind] in words["headline"], True
    best = trace[trace["start"] == trace["start"].iloc[0]]
    yield "Monte Carlo EM", "by Monte Carlo EM" in paragraph, bool(best["draws"].any())
    newton = best["step"].str.contains("Newton|(?<!exact), accelerated").any()
    if newton or not best["step"].str.contains("accelerated").any():
        yield "the Newton steps", "Newton" in paragraph, bool(newton)
    yield "that MCEM did not converge", "did not converge" in paragraph, not fit.converged


def _power_scaling(fit: studies.Fit, refits: pd.DataFrame | None, words: dict[str, str]) -> Claims:
    """It judges the priors only where no refits do."""
    scaled = refits is None and fit.tables["prior_sensitivity"]["shift"].any()
    yield "that priors were power-scaled", "by power-scaling" in words["paragraph"], bool(scaled)


def _pymc(fit: studies.Fit, words: dict[str, str]) -> Claims:
    paragraph, sizes = words["paragraph"], fit.draws["posterior"].sizes
    run = f"{sizes['chain']} chains of {sizes['draw']:,} draws"
    yield "the size of the sample", run in paragraph, True
    learnt = any(
        str(name).endswith("_sd") and name not in ("cluster_sd", "site_sd")
        for name in fit.draws["posterior"]
    )
    yield "that priors were pooled", "pooled, with" in paragraph, learnt


def _comparison(result: comparison.Comparison, words: dict[str, str]) -> Claims:
    check = result.fit_check
    if result.mcem:
        names = result.study.headline
        mle, theirs = result.mcem.estimates["estimate"][names], result.pymc.estimates.loc[names]
        outside = ((mle < theirs["lower"]) | (mle > theirs["upper"])) & (theirs["se"] != 0)
        is_real = pd.Series(result.study.quantities)[names] == "real"
        outside &= ~is_real | result.mcem.estimates["se"][names].notna()
        said = bool(
            re.search("excludes (its|the) (maximum likelihood|pooled) estimate", words["Finding"])
        )
        yield "that the posterior excludes the MLE", said, bool(outside.any())
    if result.prior_refits is not None:
        refitted = bool(result.prior_refits["moved"].fillna(0).any())
        yield "that the priors were varied", "was refitted" in words["paragraph"], refitted
    if result.verdict == "no-mle":
        yield "a call for priors", "--prior" in result.explanation, False
    if check.status != "untestable":
        simulated = check.p_method == "parametric bootstrap" or len(check.pairs) > 0
        yield "that a p-value is simulated", "simulated" in check.explanation, simulated
        tabled = check.p_method == "chi-squared"
        yield "that a p-value is chi-squared", "chi-squared" in words["paragraph"], tabled
