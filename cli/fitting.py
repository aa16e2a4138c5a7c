"""The commands that fit a study."""

import time
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .flags import (
    MCEM,
    OUTPUT,
    PYMC,
    STUDY,
    Coverage,
    Design,
    File,
    Json,
    Level,
    NoFitCheck,
    Seed,
    VaryPriors,
    given,
    spelt,
    with_flags,
)
from .inputs import check_outputs, pymc_options, read_study, saved_if_interrupted, write_outputs
from .printing import DISAGREEMENT, plain_errors, say, show

if TYPE_CHECKING:
    from ..comparison import Comparison
    from ..studies import Fit, Study


def compared(
    study: "Study", seed: int | None, level: float, flags: dict[str, Any], **extras: Any
) -> "Comparison":
    """Fit by both engines, and compare them."""
    from .. import mcem
    from ..studies.errors import InputError, keeping
    from ..studies.study import choose_seed

    began = time.monotonic()
    seed = choose_seed(seed)
    options = pymc_options(flags)
    if options["priors"] or "default_priors" in options:  # Refuse a faulty one before any work.
        from ..models.inference.specification import specify

        specify(study, options["priors"], options.get("default_priors", "pooled"))
    if flags.get("report") == "likelihood" and (refusal := study.refusal()):
        raise InputError(f"--report likelihood needs a maximum likelihood estimate. {refusal}")
    if flags.get("report") == "bayesian":  # Such a report is not whole without the refits.
        extras["vary_priors"] = True
    fits: dict[str, Fit] = {}
    with saved_if_interrupted(flags), keeping(lambda: fits):
        if not (options["priors"] and study.refusal()):
            say("Fitting by maximum likelihood (MCEM).")
            fits["mcem"] = mcem.fit(study, seed=seed, level=level, **given(flags, MCEM))
        mle = fits.get("mcem")
        say("Sampling the posterior (PyMC).")
        with _shown_meanwhile(mle, "the posterior and the checks", began):
            from .. import comparison, models

            fits["pymc"] = models.fit(study, seed=seed, level=level, **options)
        say("Running the checks.")
        extras |= {"starts": flags.get("starts"), "workers": flags.get("workers")}
        with _shown_meanwhile(fits["pymc"], "the checks", time.monotonic()):
            return comparison.compare(mle, fits["pymc"], **extras)


def _shown_meanwhile(fit: "Fit | None", awaited: str, since: float) -> AbstractContextManager[None]:
    """Show a finished fit's main estimates, if the rest of the command keeps the user waiting."""
    from ..studies.progress import meanwhile
    from ..studies.results.fit import described
    from ..studies.results.provisional import Provisional

    if fit is None:
        return nullcontext()
    what = described([fit], fit.study.headline)
    return meanwhile(Provisional(fit.study, fit.estimates, fit.converged, what, awaited), since)


def finish(result: Any, as_json: bool, flags: dict[str, Any], reported: Any = None) -> None:
    """Print and write a result, and exit with the status that its verdict calls for."""
    from ..studies.errors import keeping

    with saved_if_interrupted(flags), keeping(lambda: {"": result}):
        show(result, as_json)
    write_outputs(result, flags, reported)
    verdicts = {getattr(one, "verdict", None) for one in (result, getattr(result, "result", None))}
    if verdicts & {"disagree", "incomplete", "local-maximum", "not-reproduced"}:
        raise typer.Exit(DISAGREEMENT)


@with_flags(OUTPUT)
def demo(
    design: Design = "latent-class", seed: Seed = 2013, as_json: Json = False, **flags: Any
) -> None:
    """Fit a simulated example by both methods, and write the report goldless-demo.html."""
    with plain_errors():
        from ..studies import simulate
        from ..studies.options import command
        from ..studies.registry import reader
        from ..studies.simulators.scenarios import example

        flags["out"] = flags["out"] or "goldless-demo.html"
        data, keywords, _ = simulate(example(design), seed=seed)
        check_outputs(flags)
        study = replace(
            reader(design)(data, **keywords), source=f"simulated data ({example(design)})"
        )
        say(f"The data are simulated, from the scenario {example(design)}.")
        result = compared(study, seed, 0.95, {"report": flags["report"]})
        line = command(["demo", design, "--seed", str(seed)], {"report": flags["report"]})
        settings = result.settings | {"command": line}
        finish(replace(result, settings=settings), as_json, flags)


@with_flags(STUDY, MCEM, PYMC, OUTPUT)
def fit(
    design: Design,
    file: File,
    engine: Annotated[
        str,
        typer.Option(
            help="Choose `mcem` for maximum likelihood, or `pymc` for a Bayesian analysis."
        ),
    ] = "mcem",
    seed: Seed = None,
    level: Level = 0.95,
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Fit a model to your data, by maximum likelihood or as a Bayesian analysis."""
    with plain_errors():
        from ..studies.errors import InputError, listing
        from ..studies.options import as_choice

        bayesian = as_choice(engine, "--engine", ("mcem", "pymc")) == "pymc"
        unused = given(flags, MCEM if bayesian else PYMC)
        if unused.get("interval") == "none":  # A credible interval is free, so it stays.
            del unused["interval"]
        if unused:
            raise InputError(f"{listing(map(spelt, unused))}: not for --engine {engine}.")
        check_outputs(flags, file)
        if flags["report"] == ("likelihood" if bayesian else "bayesian"):
            other = "mcem" if bayesian else "pymc"
            raise InputError(f"--report {flags['report']} needs --engine {other}.")
        study = read_study(design, file, flags)
        reported = None
        if flags["report"] == "bayesian":  # The check of fit is a part of the comparison.
            reported = compared(study, seed, level, flags)
            result = reported.pymc
        elif bayesian:
            from .. import models

            result = models.fit(study, seed=seed, level=level, **pymc_options(flags))
        else:
            from .. import mcem

            result = mcem.fit(study, seed=seed, level=level, **given(flags, MCEM))
        finish(result, as_json, flags, reported)


@with_flags(STUDY, MCEM, PYMC, OUTPUT)
def compare(
    design: Design,
    file: File,
    coverage: Coverage = None,
    vary_priors: VaryPriors = False,
    no_fit_check: NoFitCheck = False,
    seed: Seed = None,
    level: Level = 0.95,
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Fit a model by both methods, check that they agree, and check goodness of fit."""
    with plain_errors():
        check_outputs(flags, file)
        study = read_study(design, file, flags)
        extras = {"coverage": coverage, "vary_priors": vary_priors, "fit_check": not no_fit_check}
        result = compared(study, seed, level, flags, **extras)
        finish(result, as_json, flags)
