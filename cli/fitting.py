"""The commands that fit a study."""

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
    Seed,
    VaryPriors,
    given,
    spelt,
    with_flags,
)
from .inputs import check_outputs, pymc_options, read_study, write_outputs
from .printing import DISAGREEMENT, plain_errors, say, show

if TYPE_CHECKING:
    from ..comparison import Comparison
    from ..studies import Study


def compared(
    study: "Study", seed: int | None, level: float, flags: dict[str, Any], **extras: Any
) -> "Comparison":
    """Fit by both engines, and compare them."""
    from .. import mcem
    from ..studies.errors import InputError
    from ..studies.study import choose_seed

    seed = choose_seed(seed)
    options = pymc_options(flags)
    if options["priors"] or "default_priors" in options:  # Refuse a faulty one before any work.
        from ..models.inference.specification import specify

        specify(study, options["priors"], options.get("default_priors", "pooled"))
    if flags.get("report") == "likelihood" and (refusal := study.refusal()):
        raise InputError(f"--report likelihood needs a maximum likelihood estimate. {refusal}")
    if flags.get("report") == "bayesian":  # Such a report is not whole without the refits.
        extras["vary_priors"] = True
    mle = None
    if not (options["priors"] and study.refusal()):
        say("Fitting by MCEM.")
        mle = mcem.fit(study, seed=seed, level=level, **given(flags, MCEM))
    say("Sampling with PyMC.")
    from .. import comparison, models

    posterior = models.fit(study, seed=seed, level=level, **options)
    if mle:
        say("Checking the maximum with PyMC, and checking the model's fit.")
    return comparison.compare(mle, posterior, starts=flags.get("starts"), **extras)


def finish(result: Any, as_json: bool, flags: dict[str, Any], reported: Any = None) -> None:
    """Print and write a result, and exit with the status that its verdict calls for."""
    show(result, as_json)
    write_outputs(result, flags, reported)
    verdicts = {getattr(one, "verdict", None) for one in (result, getattr(result, "result", None))}
    if verdicts & {"disagree", "incomplete", "local-maximum", "not-reproduced"}:
        raise typer.Exit(DISAGREEMENT)


@with_flags(OUTPUT)
def demo(
    design: Design = "latent-class", seed: Seed = 2013, as_json: Json = False, **flags: Any
) -> None:
    """Compare the engines on a simulated example, and write goldless-demo.html."""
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
    engine: Annotated[str, typer.Option(help="mcem or pymc.")] = "mcem",
    seed: Seed = None,
    level: Level = 0.95,
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Fit a study with one engine."""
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
    seed: Seed = None,
    level: Level = 0.95,
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Fit with both engines, check that they agree, and check that the model fits."""
    with plain_errors():
        check_outputs(flags, file)
        study = read_study(design, file, flags)
        result = compared(study, seed, level, flags, coverage=coverage, vary_priors=vary_priors)
        finish(result, as_json, flags)
