"""The command that plans a resolver study."""

from typing import Annotated

import typer

from .flags import Json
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
