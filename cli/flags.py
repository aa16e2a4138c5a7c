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
    positive=(
        list[str],
        "List the codes that mean a positive result, separated by commas. Usual codes, such "
        "as 1/0, pos/neg and yes/no, need no flag.",
    ),
    negative=(list[str], "List the codes that mean a negative result, separated by commas."),
    missing=(
        list[str],
        "List codes that mean a missing value, besides blank and NA. Write `9` for every "
        "column, or `t1=9` for one column.",
    ),
    sheet=(str, "Name the sheet of a spreadsheet. By default, the one with your columns is read."),
    header_row=(
        int,
        "Give the number of the row that holds the column names, counting from 1. By default "
        "it is detected.",
    ),
    encoding=(str, "Name the file's text encoding, such as `cp1252`. By default it is detected."),
    decimal=(str, "Give the decimal mark, as `.` or `,` alone. By default it is detected."),
)
LABELS = _panel(
    "Output",
    labels=(
        list[str],
        "Give a test, rater or group a name for the report, as in `t1=Microscopy`. Repeat "
        "the flag for each one.",
    ),
)
STUDY = {
    **{name: Flag(_KINDS.get(name, str), "", "") for d in DESIGNS.values() for name in d.flags},
    **READING,
    **LABELS,
}
MCEM = _panel(
    "Maximum likelihood (Monte Carlo EM)",
    interval=(
        str,
        "Choose the confidence interval: `profile` (profile likelihood), `louis` (Wald), "
        "`bootstrap-normal`, `bootstrap-percentile` or `none`. Many raters with few ratings "
        "each can also have `pooled`, a credible interval. The default is `profile`, except "
        "in very large models.",
    ),
    starts=(
        int,
        "Give the number of starting points for the search. By default, starts are added "
        "until the highest maximum has been confirmed.",
    ),
    e_step=(
        str,
        "Choose how the E-step is computed. The default is the design's Monte Carlo step. "
        "Some designs also have `exact`, or `augmented`, which draws every subject's class.",
    ),
    iterations=(int, "Limit the iterations from each starting point. The default is 1,000."),
    algorithm=(
        str,
        "Give `published` to run the algorithm of the paper that the design comes from. "
        "Otherwise goldless's own algorithm, `default`, is used.",
    ),
    mc_size=(
        int,
        "Give the Monte Carlo sample size for `--algorithm published`. The default depends "
        "on the paper.",
    ),
    resamples=(
        int,
        "Give the number of bootstrap resamples. The default is from 200 to 1,000, depending "
        "on the design.",
    ),
    workers=(
        int,
        "Give the number of processes that share a bootstrap, slow profile intervals or a coverage "
        "study. The default is one for each core, and 1 starts no other process.",
    ),
    scheduler=(str, "Give the address of a Dask scheduler, to run a bootstrap on a cluster."),
)
PYMC = _panel(
    "Bayesian analysis (PyMC)",
    prior=(
        list[str],
        "Give a prior as `NAME=PRIOR`, such as `sensitivity[t1]=beta(9,1)`. The prior may "
        "also be written as in JAGS, or in words, as `most likely 0.90, 95% sure it is above "
        "0.80`. Repeat the flag for each prior.",
    ),
    default_priors=(
        str,
        "Choose the priors for whatever has no `--prior`. The default, `pooled`, is "
        "hierarchical across groups and raters, and allows for the size of pooled samples. "
        "`uniform` gives each its own flat prior.",
    ),
    draws=(
        int,
        "Give the number of posterior draws in each chain. The default is usually 1,000, "
        "followed by a longer run if the diagnostics call for one.",
    ),
    tune=(int, "Give the number of warm-up steps in each chain. The default is 600."),
    chains=(int, "Give the number of Markov chains. The default is 4."),
    target_accept=(
        float,
        "Give the sampler's target acceptance rate. Raise it if there are divergences. The "
        "default is from 0.85 to 0.95, depending on the model.",
    ),
    backend=(
        str,
        "Choose what evaluates the model: `pytensor` is PyMC's own compiler, and `tape` is "
        "an interpreter that starts much sooner. The default, `auto`, uses `tape` where it "
        "can.",
    ),
)
PRIORS = {name: PYMC[name] for name in ("prior", "default_priors", "backend")}
# A script's sampler has defaults of its own.
SCRIPT = {name: flag for name, flag in PYMC.items() if name != "backend"} | {
    name: PYMC[name]._replace(help=text)
    for name, text in {
        "draws": "Give the draws in each chain. The default is 1,000 in PyMC and 5,000 in JAGS.",
        "tune": "Give the number of warm-up steps in each chain. The default is 1,000.",
        "target_accept": "Give PyMC's target acceptance rate. The default is 0.95.",
    }.items()
}
OUTPUT = _panel(
    "Output",
    out=(
        str,
        "Write a report to this file. It is a Word document if the name ends in `.docx`, and "
        "otherwise HTML.",
    ),
    save=(
        str,
        "Save the whole result, including the data, to this file. Commands such as `report` "
        "and `predict` read it.",
    ),
    export=(str, "Write each of the report's tables and figures as a file in this folder."),
    formats=(
        str,
        "List the formats for `--export`. The default is `csv,md,tex,svg,pdf,png,py`, where "
        "`py` is a Bayesian fit's PyMC script. `docx` is the whole report for Word, and "
        "`manuscript` is its Methods and Results.",
    ),
    report=(
        str,
        "Choose which analysis the report presents as the main one: `bayesian`, `likelihood` "
        "or `both` (the default).",
    ),
)

Design = Annotated[
    str,
    typer.Argument(
        help=f"Name the study design, which is one of {', '.join(DESIGNS)}. To see the options of "
        "a design, put `--help` after its name."
    ),
]
File = Annotated[
    str, typer.Argument(help="Name the data file: CSV, TSV, a spreadsheet, Stata, SPSS or SAS.")
]
Seed = Annotated[
    int | None,
    typer.Option(
        help="Give a random seed, so that the result can be repeated. If there is none, one is "
        "drawn and recorded."
    ),
]
Level = Annotated[
    float, typer.Option(help="Give the level of the confidence and credible intervals.")
]
Coverage = Annotated[
    int | None,
    typer.Option(
        min=1,
        help="Also simulate this many studies from the fitted model, and report how often their "
        "intervals cover the true values.",
    ),
]
VaryPriors = Annotated[
    bool,
    typer.Option(
        "--vary-priors",
        help="Also run a prior sensitivity analysis, which refits the model with each prior "
        "widened or dropped, and under the other default priors.",
    ),
]
NoFitCheck = Annotated[
    bool,
    typer.Option(
        "--no-fit-check",
        help="Skip the goodness-of-fit check, which refits many simulated studies and can be slow.",
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(help="Give the number of processes. The default is one for each core."),
]
Scheduler = Annotated[
    str | None, typer.Option(help="Give the address of a Dask scheduler, to work on a cluster.")
]
Json = Annotated[
    bool,
    typer.Option(
        "--json", help="Print the result as one JSON object, for another program to read."
    ),
]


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
