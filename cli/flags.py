"""The flags that several commands share. Each is a keyword of the library, with - for _."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import typer

Command = Callable[..., None]


class Flag(NamedTuple):
    """A flag's value type, its heading in the help, and its help."""

    kind: Any
    panel: str
    help: str


def _panel(panel: str, **flags: tuple[Any, str]) -> dict[str, Flag]:
    return {name: Flag(kind, panel, text) for name, (kind, text) in flags.items()}


STUDY = {
    **_panel(
        "latent-class (the first four also for categorical)",
        tests=(str, "The result columns, separated by commas."),
        count=(str, "A column of counts per row. Also for resolver."),
        prevalence=(str, "A formula for logit prevalence, such as `age + I(age**2)`."),
        truth=(str, "A column with the true state where it is known."),
        fixed=(list[str], "Known accuracies, such as `specificity[culture]=1`."),
        dependence=(str, "none, covariance or random-effect."),
        dependent=(
            list[str],
            "Pairs that covary, as `t1:t2,t3:t4`, or the tests that share the effect.",
        ),
        dependent_in=(str, "Where pairs covary: diseased, healthy or both."),
        loadings=(str, "The random effect's scale: class, common or test."),
        accuracy=(list[str], "A formula such as `sensitivity[t1] ~ age`. Repeatable."),
        cluster=(str, "A column of herds or clinics, or several, as `region:herd`."),
        free_clusters=(bool, "Only a share of the clusters has the disease."),
        cluster_distribution=(str, "Of the infected clusters' prevalence: logit-normal or beta."),
        design_prevalence=(float, "Give each cluster's chance of a prevalence below this."),
        site=(str, "A column of sites or studies, between which accuracy varies."),
        varying=(str, "The one or two tests whose accuracy varies by site."),
        site_correlation=(float, "Fix the correlation of a site's sensitivity and specificity."),
        pool_size=(str, "A column of how many individuals each sample pools."),
        cells=(str, "Four columns of counts: both positive, first only, second only, neither."),
        positives=(str, "A column of how many of `--count` were positive."),
        test=(str, "Long input: the column that names the test."),
        result=(str, "Long input: the column of results."),
        validation=(str, "A yes/no column that marks outside rows of known state."),
        differences=(str, "Tests whose accuracies to compare, pair by pair."),
        combine=(
            list[str],
            "Tests taken together, as `t1 or (t2 and t3)` or `2 of t1,t2,t3`. Repeatable. Also for "
            "resolver.",
        ),
        at_prevalence=(float, "The prevalence that predictive values are for. Also for resolver."),
    ),
    **_panel(
        "continuous (with --tests, --count, --prevalence, --truth, --validation and --fixed)",
        values=(str, "The columns of values. One such as `<5` or `>5000` is censored."),
        transform=(str, "none, log, log10, log1p or box-cox."),
        variances=(str, "unequal or equal."),
        lower_is_positive=(bool, "The diseased have the lower values."),
        limits=(str, "The assay's range, as `5,5000` or `5,`, or by column as `v1=5:5000`."),
        cutoffs=(str, "Where to report accuracy, as `40,100`, or by column as `v1=40`."),
        at_specificity=(str, "Report the cut-off that meets each of these specificities."),
    ),
    **_panel(
        "resolver",
        index=(str, "The index test's column."),
        reference=(
            str,
            "The reference test's column. In other designs, a test or rater for the table `naive` "
            "to take as perfect.",
        ),
        resolver=(str, "The resolver's column, blank where it was not run."),
        strata=(str, "Further columns on which the chance of being resolved depends."),
        no_reference=(bool, "There is no reference test: correct for verification bias."),
    ),
    **_panel(
        "screening",
        subject=(str, "The ID column. Also for latent-class and the rater designs."),
        time=(str, "The column of visit times or dates."),
        screen=(str, "The screening result's column."),
        confirm=(str, "The confirmatory result's column."),
        sensitivity=(float, "Fixed if given, else estimated."),
        specificity=(float, "Fixed if given, else estimated."),
        at=(str, "The times at which to report incidence."),
        baseline=(str, "For dates: a column of entry dates, or one date for all."),
        date_order=(str, "dmy, mdy or ymd."),
        prevalent=(bool, "Some subjects have the disease at entry."),
        unconfirmed=(bool, "There is no confirmatory test."),
    ),
    **_panel(
        "ordinal-raters, expert-panel and categorical",
        raters=(str, "Wide input: a column per rater."),
        rater=(str, "Long input: the column of rater IDs."),
        rating=(str, "Long input: the column of ratings."),
        subject_effect=(str, "normal or mixture."),
        rater_effect=(str, "normal or mixture."),
        classes=(int, "Ordinal and categorical: the number of true classes."),
        categories=(str, "Ordinal: the scale, lowest first."),
        covariates=(str, "Ordinal: a formula of covariates. For screening, of risk factors."),
        experts=(str, "Panel: the experts' columns, or their IDs in long input."),
        expert_logit=(str, "Panel: the experts' accuracy, as g0,g1,g2."),
        expert_table=(str, "Panel: P(0, 1, ... positive experts) if healthy, then if diseased."),
    ),
    **_panel(
        "Reading the file",
        positive=(list[str], "The codes that mean positive."),
        negative=(list[str], "The codes that mean negative."),
        duplicates=(str, "keep or drop a subject's repeated results that never differ."),
        missing=(list[str], "Further codes that mean missing: `9`, or for one column `t1=9`."),
        sheet=(str, "The sheet of a spreadsheet."),
        encoding=(str, "The text's encoding, where detection fails."),
        decimal=(str, "The decimal mark, where it is unclear."),
    ),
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
        "`NAME=PRIOR`, repeatable: `beta(9,1)`, `uniform(0.8,1)`, `logit-normal(2,0.5)`, "
        "`normal(0,1)`, `half-normal(1)`, `log-normal(0,1)`, `gamma(2,2)`, `dirichlet(8,1,1)`, "
        "JAGS's spellings, or `most likely 0.90, 95% sure it is above 0.80`. Add `between 0.5 and "
        "1` to truncate. For a covariance, `positive`.",
    ),
    default_priors=(str, "pooled (the default) learns across groups and raters; or uniform."),
    draws=(int, "Draws per chain."),
    tune=(int, "Warm-up steps per chain."),
    chains=(int, "How many chains."),
    target_accept=(float, "The sampler's target acceptance rate."),
    backend=(str, "What runs the model: auto (the default), tape or pytensor."),
)
PRIORS = {name: PYMC[name] for name in ("prior", "default_priors", "backend")}
OUTPUT = _panel(
    "Output",
    out=(str, "Write the report to this file: for Word if it ends in .docx, else HTML."),
    save=(str, "Save the whole result to this file."),
    export=(str, "Write the report's tables and figures to this folder."),
    formats=(str, "For --export: any of csv, md, tex, svg, pdf and png, or docx for Word."),
)

Design = Annotated[
    str,
    typer.Argument(
        help="latent-class, resolver, screening, ordinal-raters, expert-panel, categorical or "
        "continuous."
    ),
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
                default=typer.Option(None, spelt(name), help=flag.help, rich_help_panel=flag.panel),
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
