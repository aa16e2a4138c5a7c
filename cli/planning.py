"""The commands that plan a study."""

from typing import Annotated, Any

import typer

from .flags import OUTPUT, Json, Level, Seed, Workers, with_flags
from .inputs import check_outputs, write_outputs
from .printing import plain_errors, show


def plan(
    specimens: Annotated[
        str,
        typer.Option(
            help="List the number of specimens in the four cells of index test against reference "
            "test: both positive, only the index positive, only the reference positive, and "
            "both negative."
        ),
    ],
    rates: Annotated[
        str,
        typer.Option(help="List your guess at the proportion of each cell that is truly diseased."),
    ],
    allocation: Annotated[
        str | None,
        typer.Option(
            help="List how many specimens in each cell will have the perfect test, to see the "
            "standard errors of that plan. Give this or `--budget`."
        ),
    ] = None,
    budget: Annotated[
        int | None,
        typer.Option(help="Give the total number of perfect tests, to find their best allocation."),
    ] = None,
    target: Annotated[
        str | None,
        typer.Option(
            help="Name the quantity whose variance the allocation should minimise. The default is "
            "the sum of the variances of the index test's sensitivity and specificity."
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Plan a resolver study: how many specimens of each kind should have the perfect test."""
    with plain_errors():
        from ..mcem import plan_resolver
        from ..studies.options import as_numbers

        result = plan_resolver(
            as_numbers(specimens, "--specimens"),
            rates=as_numbers(rates, "--rates"),
            allocation=None if allocation is None else as_numbers(allocation, "--allocation"),
            budget=budget,
            target=target,
        )
        show(result, as_json)


@with_flags({name: OUTPUT[name] for name in ("out", "export", "formats")})
def size(
    scenario: Annotated[
        str,
        typer.Argument(
            help="Name the study to simulate: a scenario that `goldless coverage` lists, a TOML "
            "scenario file, or a fit written by `--save`."
        ),
    ],
    estimand: Annotated[
        str, typer.Option(help="Name the quantity to be estimated, such as `sensitivity[t1]`.")
    ],
    half_width: Annotated[
        float,
        typer.Option(help="Give the precision that you need, as half the width of the interval."),
    ],
    replicates: Annotated[
        int, typer.Option(help="Give the number of simulated studies that confirm the answer.")
    ] = 200,
    workers: Workers = None,
    seed: Seed = None,
    level: Level = 0.95,
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Find the sample size that gives a confidence interval of the width that you need.

    The report, which `--out` writes, plots the interval's half-width against the sample size.
    """
    with plain_errors():
        from .. import comparison

        check_outputs(flags, scenario)
        result = comparison.size(
            scenario,
            estimand=estimand,
            half_width=half_width,
            level=level,
            replicates=replicates,
            seed=seed,
            workers=workers,
        )
        show(result, as_json)
        write_outputs(result, flags)
