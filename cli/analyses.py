"""The commands that set several fits side by side."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from .flags import LABELS, MCEM, OUTPUT, PRIORS, STUDY, Design, File, Json, Seed, given, with_flags
from .inputs import check_outputs, pymc_options, read_study, write_outputs
from .printing import DISAGREEMENT, plain_errors, say, show

SEARCH = {name: MCEM[name] for name in ("starts", "interval")}


def run(
    analysis: Annotated[str, typer.Argument(help="A TOML file. A formula in it is code.")],
    out: Annotated[str, typer.Option(help="The folder to write to, and to keep the fits in.")],
    report: Annotated[
        str | None, typer.Option(help="bayesian, likelihood or both, in place of the file's.")
    ] = None,
    workers: Annotated[int | None, typer.Option(help="How many processes share the fits.")] = None,
    scheduler: Annotated[str | None, typer.Option(help="A Dask scheduler's address.")] = None,
    as_json: Json = False,
) -> None:
    """Fit all that an analysis file describes, and write its manuscript and supplement."""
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
        bool | None, typer.Option(help="Add PSIS-LOO from PyMC. On by default for latent-class.")
    ] = None,
    seed: Seed = None,
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Compare the models of a design by AIC, BIC, IC_H(0),Q and PSIS-LOO."""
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
        list[str], typer.Argument(help="A file written by --save, or several to set side by side.")
    ],
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Print saved results, and rebuild their report or exports without refitting."""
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
