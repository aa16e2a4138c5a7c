"""The commands that set several fits side by side."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from .flags import (
    LABELS,
    MCEM,
    OUTPUT,
    PRIORS,
    STUDY,
    Design,
    File,
    Json,
    Scheduler,
    Seed,
    given,
    with_flags,
)
from .inputs import check_outputs, pymc_options, read_study, saved_if_interrupted, write_outputs
from .printing import DISAGREEMENT, plain_errors, say, show

SEARCH = {
    "starts": MCEM["starts"],
    "interval": MCEM["interval"]._replace(
        help="Choose each model's confidence intervals, from those that `fit` offers. The default "
        "here is `louis` (Wald), which is the quickest."
    ),
}


def run(
    analysis: Annotated[
        str,
        typer.Argument(
            help="Name the analysis file, in TOML. Its formulas are run as Python code, so use "
            "only a file that you trust."
        ),
    ],
    out: Annotated[
        str,
        typer.Option(
            help="Name the folder for the results. The fits are kept there, so a later run "
            "repeats only those that have changed."
        ),
    ],
    report: Annotated[
        str | None,
        typer.Option(
            help="Choose which analysis the report presents as the main one: `bayesian`, "
            "`likelihood` or `both`. This overrides the analysis file."
        ),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(
            help="Give the number of processes that share the fits. By default a long run uses "
            "every core."
        ),
    ] = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Run every analysis in an analysis file, and write a manuscript and its supplement."""
    with plain_errors():
        from .. import comparison

        result = comparison.run(analysis, out, report=report, workers=workers, scheduler=scheduler)
        show(result, as_json)
        say(f"manuscript.docx, report.html, analyses.csv and supplement written to {out}")
        say("The supplement holds the data.")
        if any(one.comparison and one.comparison.verdict == "disagree" for one in result.entries):
            raise typer.Exit(DISAGREEMENT)


@with_flags(STUDY, SEARCH, PRIORS, OUTPUT)
def choose(
    design: Design,
    file: File,
    loo: Annotated[
        bool | None,
        typer.Option(
            help="Also sample each model's posterior, and compare the models by leave-one-out "
            "cross-validation (PSIS-LOO). This is on by default, except for continuous, "
            "ordinal-raters and expert-panel."
        ),
    ] = None,
    seed: Seed = None,
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Fit a design's alternative models, and compare them by information criteria.

    The criteria are AIC, BIC and PSIS-LOO. For ordinal-raters and expert-panel there is also
    IC_H(0),Q, which is computed from the output of the EM algorithm.
    """
    with plain_errors():
        from .. import comparison
        from ..studies.errors import InputError
        from ..studies.options import command

        check_outputs(flags, file)
        if flags["report"] == "bayesian":
            if loo is False:
                raise InputError("--report bayesian needs the posteriors, which --no-loo omits.")
            loo = True
        study = read_study(design, file, flags)
        options = given(flags, SEARCH) | pymc_options(flags)
        with saved_if_interrupted(flags):
            choice = comparison.choose(study, loo=loo, seed=seed, **options)
        repeated = study.options | given(flags, SEARCH | PRIORS) | {"seed": choice.seed}
        repeated |= {} if loo is None else {"loo" if loo else "no_loo": True}
        choice = replace(choice, command=command(["choose", design, file], repeated))
        show(choice, as_json)
        write_outputs(choice, flags)


def _names(files: list[str]) -> list[str]:
    """What to call each file's result: its name alone, if that tells them apart."""
    stems = [Path(file).stem for file in files]
    return stems if len(set(stems)) == len(files) else files


@with_flags(OUTPUT, LABELS)
def report(
    saved: Annotated[
        list[str],
        typer.Argument(
            help="Name a file written by `--save`, or several files to show side by side."
        ),
    ],
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Print saved results, and write their report, tables or figures without fitting again."""
    with plain_errors():
        from .. import comparison
        from ..comparison.criteria import with_criteria
        from ..comparison.results.analysis import as_analysis
        from ..comparison.results.labels import with_labels
        from ..studies.errors import InputError

        if len(set(saved)) < len(saved):
            raise InputError("A file is named twice.")
        for file in saved:
            check_outputs(flags, file)
        results = [comparison.load(file) for file in saved]
        result: Any = results[0]
        if len(results) > 1:
            together = as_analysis(dict(zip(_names(saved), results, strict=True)))
            result = with_criteria(comparison.Analysis(entries=together.entries))
        elif flags["labels"] and isinstance(result, comparison.Choice):
            result = result.analysis
        result = with_labels(result, flags["labels"])
        show(result, as_json)
        write_outputs(result, flags)
