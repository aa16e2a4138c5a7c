"""The commands that plan a study."""

from typing import Annotated, Any

import typer

from .flags import OUTPUT, Json, Level, Seed, with_flags
from .inputs import check_outputs, write_outputs
from .printing import plain_errors, show


def plan(
    specimens: Annotated[
        str, typer.Option(help="Counts in the cells ++, +-, -+, -- (index first).")
    ],
    rates: Annotated[str, typer.Option(help="The guessed share of each cell that is diseased.")],
    allocation: Annotated[str | None, typer.Option(help="Assays per cell, to assess.")] = None,
    budget: Annotated[int | None, typer.Option(help="Assays in all, to allocate.")] = None,
    target: Annotated[str | None, typer.Option(help="The one quantity to optimise for.")] = None,
    as_json: Json = False,
) -> None:
    """Plan how many specimens to resolve in each cell."""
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
    scenario: Annotated[str, typer.Argument(help="A name, a TOML file or a saved fit.")],
    estimand: Annotated[str, typer.Option(help="The quantity, such as `sensitivity[t1]`.")],
    half_width: Annotated[float, typer.Option(help="Half the width that its interval may have.")],
    replicates: Annotated[int, typer.Option(help="Simulated studies that confirm the size.")] = 200,
    workers: Annotated[
        int | None, typer.Option(help="Processes; by default, one per core.")
    ] = None,
    seed: Seed = None,
    level: Level = 0.95,
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Find how many subjects a study needs. The report, from --out, plots width against size."""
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
