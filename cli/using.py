"""The commands that check someone else's estimates, and that put a fit to use."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .designs import DESIGNS
from .fitting import compared, finish
from .flags import (
    MCEM,
    OUTPUT,
    PYMC,
    READING,
    SCRIPT,
    STUDY,
    Coverage,
    Design,
    File,
    Json,
    Level,
    Seed,
    VaryPriors,
    given,
    spelt,
    with_flags,
)
from .inputs import check_outputs, pymc_options, read_study, reading_options
from .printing import plain_errors, say, warn


@with_flags(STUDY, MCEM, PYMC, OUTPUT)
def check(
    design: Design,
    file: File,
    estimates: Annotated[
        str | None,
        typer.Option(
            help="Name a file of the estimates to check. It has the columns `name` and "
            "`estimate`, and may have `lower` and `upper`."
        ),
    ] = None,
    draws_file: Annotated[
        list[str] | None,
        typer.Option(
            help="Name a file of posterior draws to check, in place of `--estimates`. It may be "
            "CODA, `.rds`, CSV, Stan's CSV or netCDF. Repeat the flag for several files."
        ),
    ] = None,
    names: Annotated[
        list[str] | None,
        typer.Option(
            help="Say which goldless quantity a name in their file stands for, as in "
            "`TPR=sensitivity[t1]`. Usual names, such as `se[1]`, need no flag. Repeat the "
            "flag for each name."
        ),
    ] = None,
    coverage: Coverage = None,
    vary_priors: VaryPriors = False,
    seed: Seed = None,
    level: Level = 0.95,
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Check whether estimates or posterior draws from a paper or a program can be reproduced.

    Give the same data and model that they used. goldless fits the model by maximum likelihood and
    as a Bayesian analysis, and compares their values with its own.
    """
    with plain_errors():
        from ..comparison.checking.checking import judged, read_theirs

        for source in filter(None, [file, estimates, *(draws_file or ())]):
            check_outputs(flags, source)
        study = read_study(design, file, flags)
        theirs = read_theirs(study, estimates, draws_file or None, names)
        result = compared(study, seed, level, flags, coverage=coverage, vary_priors=vary_priors)
        say("Checking their values.")
        finish(judged(result, theirs), as_json, flags)


@with_flags(READING)
def predict(
    saved: Annotated[
        str, typer.Argument(help="Name the fitted model, a file written by `--save`.")
    ],
    file: Annotated[
        str,
        typer.Argument(
            help="Name the file of new subjects, which has the same columns as the fitted data."
        ),
    ],
    out: Annotated[
        str | None,
        typer.Option(
            help="Write the predictions to this `.csv` or `.tsv` file. By default they are printed."
        ),
    ] = None,
    at_prevalence: Annotated[
        str | None,
        typer.Option(
            help="Give the prevalence among the new subjects, or list the proportion in each "
            "class. By default the fit's prevalence is used."
        ),
    ] = None,
    engine: Annotated[
        str | None,
        typer.Option(
            help="Predict from the maximum likelihood fit (`mcem`) or the posterior (`pymc`). The "
            "default is the posterior, if the saved result has one."
        ),
    ] = None,
    level: Annotated[
        float | None,
        typer.Option(help="Give the level of the intervals. The default is the level of the fit."),
    ] = None,
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Estimate each new subject's probability of disease, or of each class, from a saved fit."""
    with plain_errors():
        import json

        from .. import comparison
        from ..comparison.reporting.formats import to_csv
        from ..comparison.using.predicting import prediction
        from ..studies.errors import InputError
        from ..studies.results.fit import strict_json
        from ..studies.results.outputs import check_output, write_text

        suffix = Path(out or "").suffix.lower()
        if out and suffix not in (".csv", ".tsv", ".txt", ""):
            raise InputError(f"Predictions cannot be written as {suffix}. End the name in .csv.")
        if out:
            check_output(out, saved, file)
        reading = reading_options(given(flags, READING))
        found = prediction(
            _main(comparison.load(saved)), file, engine, at_prevalence, level, reading
        )
        text = to_csv(found.table.reset_index(drop=True), "\t" if suffix == ".tsv" else ",")
        if out:
            write_text(out, text, saved, file)
        if as_json:
            content = {"rows": found.table.astype(object).map(_plain), "warnings": found.warnings}
            print(json.dumps(strict_json(content), allow_nan=False), flush=True)
        elif not out:
            print(text, end="", flush=True)
        for line in (found.title, *found.notes, *[f"Written to {out}"] * bool(out)):
            say(line)
        warn(found.warnings)


@with_flags(STUDY, SCRIPT)
def code(
    design: Annotated[
        str,
        typer.Argument(
            help="Name the study design, as for `fit`, or else a file written by `--save`."
        ),
    ],
    file: Annotated[
        str | None, typer.Argument(help="Name the data file, if the first argument is a design.")
    ] = None,
    out: Annotated[str, typer.Option(help="Name the folder for the script.")] = ...,  # type: ignore[assignment]
    language: Annotated[
        str,
        typer.Option(
            help="Choose `pymc` for a Python script, or `jags` for a JAGS model with an R script "
            "that runs it."
        ),
    ] = "pymc",
    seed: Annotated[
        int | None,
        typer.Option(
            help="Give the script's random seed. The default is the seed of a saved posterior, or "
            "else 1."
        ),
    ] = None,
    **flags: Any,
) -> None:
    """Write a study's Bayesian model as a PyMC or JAGS script that runs without goldless."""
    with plain_errors():
        from .. import models
        from ..studies.errors import InputError, listing

        source: Any
        if file is not None:
            source = read_study(design, file, flags)
            warn(source.warnings)
        elif design in DESIGNS:
            raise InputError(f"Name the data too, as in: goldless code {design} data.csv")
        elif reading := given(flags, STUDY):
            raise InputError(f"{listing(map(spelt, reading))}: not for a saved result.")
        else:
            from ..comparison.saving import load_without_draws

            source = _main(load_without_draws(design))
        files = models.code(source, out, language=language, seed=seed, **pymc_options(flags))
        run = "python model.py" if "model.py" in files else "Rscript run.R"
        say(f"{listing(files)} written to {out}. In that folder, run: {run}")


def _main(saved: Any) -> Any:
    """Of a result with several models, the main one."""
    from ..comparison import Analysis, Choice

    if not isinstance(saved, Analysis | Choice):
        return saved
    analysis = saved.analysis if isinstance(saved, Choice) else saved
    say(f"The file holds several models, of which this is the first: {analysis.main.label}.")
    return analysis.main.comparison or analysis.main.fits[-1]


def _plain(cell: object) -> object:
    """A spreadsheet's dates become text."""
    return cell if cell is None or isinstance(cell, str | int | float) else str(cell)
