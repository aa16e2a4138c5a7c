"""The flags that several commands share. Each is a keyword of the library, with - for _."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import typer

from .designs import DESIGNS

Command = Callable[..., None]


class Flag(NamedTuple):
    """A flag's value type, its heading in the help, and its help."""

    kind: Any
    panel: str
    help: str


def _panel(panel: str, **flags: tuple[Any, str]) -> dict[str, Flag]:
    return {name: Flag(kind, panel, text) for name, (kind, text) in flags.items()}


# A design's own flags have their help in `designs`, and are hidden from the general one.
_KINDS = {
    **dict.fromkeys(("fixed", "dependent", "accuracy", "combine", "undetected"), list[str]),
    **dict.fromkeys(("at_prevalence", "design_prevalence", "site_correlation"), float),
    **dict.fromkeys(("sensitivity", "specificity"), float),
    **dict.fromkeys(("expert_sensitivity", "expert_specificity"), float),
    **dict.fromkeys(("free_clusters", "lower_is_positive", "no_reference"), bool),
    **dict.fromkeys(("prevalent", "unconfirmed"), bool),
    **dict.fromkeys(("classes", "cluster_classes"), int),
}
READING = _panel(
    "Reading the file",
    positive=(list[str], "The codes that mean positive."),
    negative=(list[str], "The codes that mean negative."),
    missing=(list[str], "Further codes that mean missing: `9`, or for one column `t1=9`."),
    sheet=(str, "The sheet of a spreadsheet."),
    header_row=(int, "The row that holds the headers, where detection fails."),
    encoding=(str, "The text's encoding, where detection fails."),
    decimal=(str, "The decimal mark, where it is unclear."),
)
LABELS = _panel(
    "Output", labels=(list[str], "What the report calls a test, rater or group: `t1=Microscopy`.")
)
STUDY = {
    **{name: Flag(_KINDS.get(name, str), "", "") for d in DESIGNS.values() for name in d.flags},
    **READING,
    **LABELS,
}
MCEM = _panel(
    "MCEM",
    interval=(str, "profile, louis, bootstrap-normal, bootstrap-percentile, pooled or none."),
    starts=(int, "How many starting points to try."),
    e_step=(str, "The E-step: the design's own, or exact or augmented where it has them."),
    iterations=(int, "The most iterations per start."),
    algorithm=(str, "default, or published for the method of the design's paper."),
    mc_size=(int, "The Monte Carlo sample size of a published algorithm."),
    resamples=(int, "The size of a bootstrap."),
    workers=(int, "Processes for a bootstrap, or for slow profiles."),
    scheduler=(str, "A Dask scheduler's address, for a bootstrap."),
)
PYMC = _panel(
    "PyMC",
    prior=(
        list[str],
        "`NAME=PRIOR`, repeatable: `beta(9,1)`, JAGS's spelling of a prior, or `most likely 0.90, "
        "95% sure it is above 0.80`.",
    ),
    default_priors=(str, "pooled (the default) learns across groups and raters; or uniform."),
    draws=(int, "Draws per chain."),
    tune=(int, "Warm-up steps per chain."),
    chains=(int, "How many chains."),
    target_accept=(float, "The sampler's target acceptance rate."),
    backend=(str, "What runs the model: auto (the default), tape or pytensor."),
)
PRIORS = {name: PYMC[name] for name in ("prior", "default_priors", "backend")}
SCRIPT = {name: flag for name, flag in PYMC.items() if name != "backend"}
OUTPUT = _panel(
    "Output",
    out=(str, "Write the report to this file: for Word if it ends in .docx, else HTML."),
    save=(str, "Save the whole result to this file."),
    export=(str, "Write the report's tables and figures to this folder."),
    formats=(
        str,
        "For --export: any of csv, md, tex, svg, pdf and png, or docx or manuscript for Word.",
    ),
    report=(str, "What the report leads with: bayesian, likelihood or both (the default)."),
)

Design = Annotated[
    str,
    typer.Argument(help=f"One of {', '.join(DESIGNS)}. For its own flags, put `--help` after it."),
]
File = Annotated[str, typer.Argument(help="A CSV, TSV, spreadsheet, Stata, SPSS or SAS file.")]
Seed = Annotated[int | None, typer.Option(help="Makes the result repeatable.")]
Level = Annotated[float, typer.Option(help="The level of the intervals.")]
Coverage = Annotated[
    int | None, typer.Option(min=1, help="Also measure coverage on this many like studies.")
]
VaryPriors = Annotated[bool, typer.Option("--vary-priors", help="Also refit under other priors.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def with_flags(*groups: dict[str, Flag]) -> Callable[[Command], Command]:
    """Show Typer a command's `**flags` as these options."""

    def extend(command: Command) -> Command:
        signature = inspect.signature(command)
        declared = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        shared = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=typer.Option(
                    None,
                    spelt(name),
                    help=flag.help,
                    rich_help_panel=flag.panel,
                    hidden=not flag.help,
                ),
                annotation=flag.kind | None,
            )
            for group in groups
            for name, flag in group.items()
        ]
        command.__signature__ = signature.replace(parameters=declared + shared)  # type: ignore[attr-defined]
        return command

    return extend


def given(flags: dict[str, Any], group: dict[str, Flag]) -> dict[str, Any]:
    """The flags of a group that the user set."""
    return {name: flags[name] for name in group if flags.get(name) not in (None, [])}


def spelt(name: str) -> str:
    """A keyword as a flag."""
    return "--" + name.replace("_", "-")
