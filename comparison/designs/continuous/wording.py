"""How a report words the continuous design."""

from functools import partial
from itertools import compress

import numpy as np
import pandas as pd

from ....studies.designs.continuous.study import Continuous
from ....studies.errors import plural
from ....studies.mixture.scales import ABOVE, ABSENT, BELOW, EXACT
from ....studies.results.fit import Fit, profile_degrees
from ... import plots
from ...mixture.wording import AT_RANDOM, TwoClassPresenter
from ...reporting.blocks import Figure, Table
from ...results.comparison import Result, fits_of
from ...results.labels import named
from ...results.words import in_words
from .equations import BLOCKS

SCALES = {
    "none": "untransformed",
    "log": "as natural logarithms",
    "log10": "as logarithms to base 10",
    "log1p": "as log(1 + value)",
    "box-cox": "after a normalised power transformation that was estimated (Box and Cox 1964)",
}
BOX_AND_COX = "Box GEP, Cox DR (1964). An analysis of transformations. J R Stat Soc B 26:211–252."
EARLIER_CUT_OFF = (
    "Since a mixture's likelihood is irregular, they used Student's t, with degrees of freedom a "
    "quarter of the likelihood ratio statistic against one class, and at least 4."
)
BANDS = {"mcem": "Wald-type confidence", "pymc": "credible"}


class ContinuousPresenter(TwoClassPresenter[Continuous]):
    """A mixture of two normals."""

    title = "ROC curves and cut-offs by latent class analysis"
    references = (
        "McLachlan G, Peel D (2000). Finite Mixture Models. Wiley.",
        "Youden WJ (1950). Index for rating diagnostic tests. Cancer 3:32–35.",
    )
    quick_to_sample = False
    own_blocks = BLOCKS

    def cited(self) -> list[str]:
        return [*super().cited(), *[BOX_AND_COX] * bool(self.study.scale.powered)]

    def _all(self, names: tuple[str, ...]) -> str:
        return in_words([named(name, self.study) for name in names])

    def model(self) -> list[str]:
        study = self.study
        normal = "multivariate normal" if study.value_pairs else "normal"
        spreads = "variances and correlations" if study.value_pairs else "variances"
        classes = f"a mixture of two {normal} classes with {study.variances} {spreads}"
        transforms = np.array(study.scale.transforms)
        scales = [
            f"{self._all(tuple(compress(study.values, transforms == each)))}, {SCALES[each]}"
            for each in dict.fromkeys(study.scale.transforms)
        ]
        sentences = [
            f"We fitted {f'one {normal} class' if study.single else classes} (McLachlan and Peel "
            f"2000) to {', and '.join(scales)}, on {study.subjects:,} subjects."
        ]
        sentences += [
            f"As {named(name, study)} was recorded {step}, the likelihood took each value as the "
            f"interval {'up to the next dilution' if step.dilution else 'that rounds to it'}."
            for name, step in zip(study.values, study.steps, strict=True)
            if step
        ]
        if count := int(study.counts @ np.isin(study.status, (BELOW, ABOVE)).sum(axis=1)):
            sentences.append(
                f"The likelihood took {plural(count, 'value')} as censored at a limit."
            )
        if study.single:
            return sentences
        if not study.anchored:
            sentences.append(
                f"The class with {study.direction_in_words()} was taken as the diseased."
            )
        if not study.shares_spread:
            maximum = (
                "The likelihood's" if all(study.steps) else "That likelihood is unbounded, so its"
            )
            sentences.append(
                f"{maximum} maximum here means the highest interior one, at which "
                "no class rests on a few close values."
            )
        if study.tests:
            others = "all else" if study.dependence == "none" else "the values"
            sentences.append(
                f"{self._all(study.tests)} gave binary results, taken as independent of {others} "
                f"given the true state{' and the site' * bool(study.sites)}."
            )
        if study.dependence != "none":
            sentences.append(self.dependence())
        sentences += [*self.covariates_and_levels(), *self.what_is_known()]
        among = ", among those that the assay can report" * any(study.steps)
        sentences.append(f"The best cut-off maximised Youden's index (Youden 1950){among}.")
        return sentences

    def interval_departures(self, fit: Fit) -> list[str]:
        kind = fit.settings["interval"]
        sentences = []
        if "profile_degrees" not in fit.settings:  # An earlier release made it, by another rule.
            sentences += [EARLIER_CUT_OFF] * (
                kind in ("profile", "louis") and not self.study.single
            )
        elif (degrees := profile_degrees(fit)) and "louis" in fit.settings["intervals_used"]:
            sentences.append(
                f"Wald-type intervals used Student's t on {degrees:.1f} degrees of freedom."
            )
        return sentences + super().interval_departures(fit)

    def has_gaps(self) -> bool:
        study = self.study
        return super().has_gaps() or bool((study.status[study.counts > 0] == ABSENT).any())

    def lead(self) -> pd.DataFrame:
        values = self.study.values
        families = {"AUC": "auc", "Best cut-off": "cutoff"}
        families |= {"Sensitivity": "sensitivity", "Specificity": "specificity"}
        if self.study.single:
            families = {"Mean": "mean", "SD": "sd"}
        names = {title: [f"{family}[{v}]" for v in values] for title, family in families.items()}
        return pd.DataFrame(names, pd.Index(values, name="Assay"))

    def assumptions(self) -> list[str]:
        study = self.study
        shape = "Within each class, the transformed values are normal."
        if study.single:
            return [shape]
        if not (study.anchored or study.tests):
            shape += " Only that shape tells the classes apart: one skewed class can look like two."
        of_tests = []
        if study.dependence != "none":
            of_tests.append("Given the true state, a test's result says nothing about any value.")
            of_tests.append(self.assumption_of_dependence())
        elif study.tests:
            of_tests.append(
                "Given the true state, a test's result says nothing about any other result or "
                "value."
            )
        within = " given the random effects" * bool(study.structure.levels)
        return [
            "There are two true states. The diseased class is whatever the assays jointly detect.",
            shape,
            *of_tests,
            "Each class is the same in every population and subgroup"
            f"{', except as modelled' * bool(study.regressions or study.sites)}.",
            f"Subjects are independent{within}.",
            *[AT_RANDOM] * self.has_gaps(),
            *self.further_assumptions(),
        ]

    def data(self) -> list[Table]:
        study = self.study
        kinds = {
            "in range": EXACT,
            "below a limit": BELOW,
            "above a limit": ABOVE,
            "missing": ABSENT,
        }
        table = pd.DataFrame({"assay": study.values})
        for label, kind in kinds.items():
            table[label] = study.counts @ (study.status == kind)
        exact = [study.distinct(value)[0] for value in range(len(study.values))]
        table[["least", "greatest"]] = [amounts[[0, -1]] for amounts in exact]
        caption = "Values by assay, with the extremes of those within its range."
        return [Table("values", caption, table), *(super().data() if study.tests else ())]

    def figures(self, result: Result) -> list[Figure]:
        study = self.study
        kinds = [BANDS[f.engine] for f in fits_of(result) if f.settings.get("interval") != "none"]
        bands = f", with pointwise {in_words(kinds)} bands" * bool(kinds)
        prevalence = "this study's prevalence"
        if study.at_prevalence:
            prevalence = f"a prevalence of {study.at_prevalence:g}"
        figures = []
        for n, (value, status) in enumerate(zip(study.values, study.status.T, strict=True), 1):
            hidden = study.counts @ np.isin(status, (BELOW, ABOVE))
            caption = f"The values of {named(value, study)}, with each fitted class."
            caption += f" The {hidden:,.0f} that are censored are not drawn." * bool(hidden)
            panel = partial(plots.histogram, result, value=value)
            figures.append(Figure(f"histogram_{n}", caption, [panel], 3.0))
            if study.single:
                continue
            caption = (
                f"The ROC curve of {named(value, study)}{bands}. A point marks the best cut-off."
            )
            if study.steps[n - 1]:
                caption += (
                    " Open circles mark the cut-offs that the assay can report; the curve between "
                    "them is that of the underlying values."
                )
            figures.append(
                Figure(f"roc_{n}", caption, [partial(plots.roc, result, value=value)], 3.8)
            )
            caption = (
                f"The chance of disease given {named(value, study)} alone, at {prevalence}{bands}."
            )
            figures.append(
                Figure(f"risk_{n}", caption, [partial(plots.risk, result, value=value)], 2.9)
            )
        return figures + super().figures(result)
