"""The commands that simulate."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from .flags import MCEM, PRIORS, Json, Level, Seed, given, with_flags
from .inputs import pymc_options
from .printing import plain_errors, say, show


def simulate(
    scenario: Annotated[
        str, typer.Argument(help="A name from `goldless coverage`, or a TOML file.")
    ],
    out: Annotated[str, typer.Option(help="The CSV file to write.")],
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
        str | None, typer.Argument(help="A name, a TOML file or a saved fit. Omit to list names.")
    ] = None,
    replicates: Annotated[int, typer.Option(help="How many studies to simulate.")] = 200,
    methods: Annotated[
        str | None,
        typer.Option(
            help="Any of profile, louis, bootstrap-normal, bootstrap-percentile, pooled, credible."
        ),
    ] = None,
    verdicts: Annotated[
        bool | None, typer.Option(help="Judge mode against MLE. On by default with credible.")
    ] = None,
    out: Annotated[str | None, typer.Option(help="A folder for results; resumes from it.")] = None,
    workers: Annotated[
        int | None, typer.Option(help="Processes; by default, one per core.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(help="A Dask scheduler's address.")] = None,
    seed: Seed = None,
    level: Level = 0.95,
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Measure how often each method's interval holds the truth."""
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
