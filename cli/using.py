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
        typer.Option(help="Their table: `name` and `estimate`, and perhaps `lower` and `upper`."),
    ] = None,
    draws_file: Annotated[
        list[str] | None,
        typer.Option(help="Their posterior: CODA, .rds, CSV, Stan's CSV or netCDF. Repeatable."),
    ] = None,
    names: Annotated[
        list[str] | None,
        typer.Option(help="Our name for one of theirs, as THEIRS=OURS. Repeatable."),
    ] = None,
    coverage: Coverage = None,
    vary_priors: VaryPriors = False,
    seed: Seed = None,
    level: Level = 0.95,
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Check someone else's estimates or posterior against both of our engines."""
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
    saved: Annotated[str, typer.Argument(help="A file written by --save.")],
    file: Annotated[
        str, typer.Argument(help="The new subjects, with the columns of the fit's data.")
    ],
    out: Annotated[
        str | None, typer.Option(help="Write to this .csv or .tsv file, not to standard output.")
    ] = None,
    at_prevalence: Annotated[
        str | None, typer.Option(help="The new subjects' prevalence, or the share of each class.")
    ] = None,
    engine: Annotated[
        str | None, typer.Option(help="mcem or pymc. By default, the posterior if there is one.")
    ] = None,
    level: Annotated[
        float | None, typer.Option(help="Of the intervals; by default the fit's.")
    ] = None,
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Give each new subject's class probabilities, with intervals."""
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
        str, typer.Argument(help="A design, as for `fit`; or else a file written by --save.")
    ],
    file: Annotated[str | None, typer.Argument(help="The data, after a design.")] = None,
    out: Annotated[str, typer.Option(help="The folder to write to.")] = ...,  # type: ignore[assignment]
    language: Annotated[str, typer.Option(help="pymc, or jags with R.")] = "pymc",
    seed: Seed = None,
    **flags: Any,
) -> None:
    """Write a study's Bayesian model as a script that needs nothing of goldless."""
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
