"""The commands that simulate."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from .flags import MCEM, PRIORS, Json, Level, Scheduler, Seed, Workers, given, with_flags
from .inputs import pymc_options
from .printing import plain_errors, say, show


def simulate(
    scenario: Annotated[
        str,
        typer.Argument(
            help="Name a scenario that `goldless coverage` lists, or a TOML scenario file."
        ),
    ],
    out: Annotated[str, typer.Option(help="Name the CSV file to write.")],
    seed: Seed = None,
) -> None:
    """Write one simulated data set, and print the command that fits it."""
    with plain_errors():
        from ..studies import InputError
        from ..studies import simulate as draw
        from ..studies.options import as_flag, command
        from ..studies.results.outputs import check_output, is_formula, write_text
        from ..studies.simulators.scenarios import find_scenario
        from ..studies.study import choose_seed

        if Path(out).suffix.lower() not in ("", ".csv", ".txt"):
            raise InputError("simulate writes CSV, so --out should end in .csv.")
        check_output(out, scenario)
        found = find_scenario(scenario)
        seed = choose_seed(seed)
        data, keywords, _ = draw(found, seed=seed)
        # An apostrophe would make such a name harmless, but the command below would not find it.
        labels = data.select_dtypes(exclude="number").to_numpy().ravel()
        if formula := next(filter(is_formula, [*data.columns, *labels]), None):
            raise InputError(f"A spreadsheet would run '{formula}' as a formula. Rename it.")
        write_text(out, data.to_csv(index=False, lineterminator="\n"), scenario)
        say(f"{len(data):,} simulated rows written to {out}, with seed {seed}. Fit them with:")
        options = {
            name: value if name == "accuracy" else as_flag(value)
            for name, value in keywords.items()
        }
        print(command(["fit", found.design, out], options))


def _list_scenarios(as_json: bool) -> None:
    from ..studies import scenario_names
    from ..studies.registry import DESIGNS

    if as_json:
        print(json.dumps({"scenarios": {design: scenario_names(design) for design in DESIGNS}}))
        return
    for design in DESIGNS:
        print(design, *scenario_names(design), sep="\n  ")


@with_flags({"resamples": MCEM["resamples"]}, PRIORS)
def coverage(
    scenario: Annotated[
        str | None,
        typer.Argument(
            help="Name a built-in scenario, a TOML scenario file, or a fit written by `--save`. "
            "Leave this out to list the built-in scenarios."
        ),
    ] = None,
    replicates: Annotated[int, typer.Option(help="Give the number of studies to simulate.")] = 200,
    methods: Annotated[
        str | None,
        typer.Option(
            help="List the intervals to assess: any of `profile`, `louis`, `bootstrap-normal`, "
            "`bootstrap-percentile`, `pooled` and `credible`. By default they are the "
            "design's default confidence interval, `louis` and `credible`."
        ),
    ] = None,
    verdicts: Annotated[
        bool | None,
        typer.Option(
            help="Also check in each study that the two engines agree, by comparing the posterior "
            "mode under flat priors with the maximum likelihood estimate. This is on by "
            "default if `credible` is among the methods."
        ),
    ] = None,
    out: Annotated[
        str | None,
        typer.Option(
            help="Write the results to this folder. Running the same command again resumes an "
            "interrupted run."
        ),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Seed = None,
    level: Level = 0.95,
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Simulate many studies, and measure how often each kind of interval covers the true value."""
    with plain_errors():
        if scenario is None:
            _list_scenarios(as_json)
            return
        from .. import comparison

        result = comparison.coverage(
            scenario,
            replicates=replicates,
            methods=methods,
            verdicts=verdicts,
            out=out,
            seed=seed,
            level=level,
            **pymc_options(flags),
            workers=workers,
            scheduler=scheduler,
            **given(flags, MCEM),
        )
        show(result, as_json)
        if out:
            say(f"Results and report.html written to {out}")
