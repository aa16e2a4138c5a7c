"""How a report words the categorical design."""

from functools import partial

import numpy as np
import pandas as pd

from ....studies.designs.categorical.study import Categorical
from ....studies.errors import plural
from ....studies.results.fit import Fit
from ... import plots
from ...mixture import level_wording
from ...reporting.blocks import Block, Equation, Figure, Table, first_of
from ...reporting.presenter import Presenter
from ...reporting.tabulation import KNOWN_STATE, NO_RESULT, cross_tabulation, spelt_results
from ...results.comparison import Result, fits_of
from ...results.words import terms_in_words
from .equations import equations

MOST_MATRICES = 24
MOST_RATERS = 40


class CategoricalPresenter(Presenter[Categorical]):
    """Goodman 1974; Dawid and Skene 1979."""

    title = "Latent classes from categorical results"
    references = (
        "Goodman LA (1974). Exploratory latent structure analysis using both identifiable and "
        "unidentifiable models. Biometrika 61:215–231.",
        "Dawid AP, Skene AM (1979). Maximum likelihood estimation of observer error-rates using "
        "the EM algorithm. Applied Statistics 28:20–28.",
    )

    def model(self) -> list[str]:
        study = self.study
        classes = plural(study.classes, "latent class")
        sentences = [
            f"We fitted a model with {classes} to {study.cell_totals.sum():,.0f} categorical "
            f"results of {study.subjects:,} subjects from {len(study.tests):,} tests or raters, "
            "each with its own confusion matrix (Goodman 1974; Dawid and Skene 1979)."
        ]
        if terms := terms_in_words(study.covariates):
            sentences.append(f"Class membership followed a multinomial logit in {terms}.")
        if study.states:
            known = study.counts @ (study.truth >= 0)
            sentences.append(f"The true class was known for {known:,.0f} subjects.")
        sentences += level_wording.clusters_sentences(study)
        return sentences + level_wording.census_sentences(study.census)

    def cited(self) -> list[str]:
        return [*self.references, *level_wording.cited(self.study)]

    def has_gaps(self) -> bool:
        given = self.study.results.by_test
        return bool(given.nnz < np.prod(given.shape))

    def cross_tabulation(self) -> Table | None:
        study = self.study
        if len(study.tests) > MOST_RATERS:
            return None
        pattern, cell = study.results.of(np.arange(len(study.counts)))
        labels = np.array([label for categories in study.categories for label in categories])
        test = study.results.test[cell]
        results = spelt_results(study.tests, len(study.counts), pattern, test, labels[cell])
        if study.states:
            results[KNOWN_STATE] = np.array([*study.states, NO_RESULT])[study.truth]
        groups = {}
        if study.covariates.groups:
            group = study.covariates.group_of(study.basis)[study.group]
            groups["Group"] = np.array(study.covariates.groups)[group]
        if study.cluster is not None:
            groups["Cluster"] = np.array(study.clusters)[study.cluster]
        return cross_tabulation(study, results, groups, study.counts)

    def interval_departures(self, fit: Fit) -> list[str]:
        return level_wording.interval_departures(self.study, fit.settings["interval"])

    def lead(self) -> pd.DataFrame:
        study = self.study
        if study.named:
            names = {"Accuracy": [f"accuracy[{test}]" for test in study.tests]}
            for d in study.class_names[::-1] if study.classes == 2 else ():
                names[f"Right in class {d}"] = [f"p_result[{t}={d}|{d}]" for t in study.tests]
            return pd.DataFrame(names, pd.Index(study.tests, name="Rater"))
        cells = [
            (t, c)
            for t, categories in zip(study.tests, study.categories, strict=True)
            for c in categories
        ]
        names = {
            f"Class {d}": [f"p_result[{t}={c}|{d}]" for t, c in cells] for d in study.class_names
        }
        return pd.DataFrame(names, pd.Index([f"{t}: {c}" for t, c in cells], name="Result"))

    def equations(self) -> list[Equation]:
        return equations(self.study)

    def assumptions(self) -> list[str]:
        study = self.study
        labels = (
            "Each class is the true state that its category names: they were matched so that the "
            "raters are right most often."
            if study.named
            else (
                "Classes with no recorded state are in order of their mean place among the "
                "categories."
            )
        )
        repeats = ", repeated ratings included" * bool(study.results.by_test.max() > 1)
        return [
            f"Given the class, all results are independent{repeats}.",
            labels,
            *["Whether a result is missing does not depend on what it would have been."]
            * self.has_gaps(),
            *[
                "A recorded state is right, and whether it was recorded depends at most on the "
                "results and covariates."
            ]
            * bool(study.states),
            *level_wording.assumptions(study),
        ]

    def data(self) -> list[Table]:
        study = self.study
        table = pd.DataFrame({"test": [study.tests[j] for j in study.results.test]}).assign(
            category=[label for categories in study.categories for label in categories],
            results=study.cell_totals,
        )
        return [Table("categories", "How often each category was used.", table)]

    def figures(self, result: Result) -> list[Figure]:
        study = self.study
        fit = fits_of(result)[0]
        panels = [
            partial(plots.misclassification, fit, group=test)
            for test in study.tests[:MOST_MATRICES]
        ]
        caption = "Confusion matrices: the chance of each result in each class."
        caption += first_of(MOST_MATRICES, len(study.tests))
        columns = 2 if study.results.sizes.max() <= 5 else 1
        figures = [
            Figure(
                f"confusion_{n // 6}",
                caption,
                panels[n : n + 6],
                0.9 + 0.42 * study.classes,
                columns,
            )
            for n in range(0, len(panels), 6)
        ]
        names = study.headline[: study.classes] if "curves" in fit.tables else []
        for n, covariate in enumerate(
            study.covariates.curve["covariate"].unique() if names else (), 1
        ):
            curves = [partial(plots.curve, result, quantity=q, covariate=covariate) for q in names]
            figures.append(Figure(f"curves_{n}", f"Prevalence by {covariate}.", curves))
        return figures

    def extras(self, result: Result) -> list[Block]:
        caption = (
            "How well the classes are separated. Relative entropy is 1 when every subject's class "
            "is certain. Mean certainty is the chance of a subject's likeliest class."
        )
        tables = fits_of(result)[0].tables
        blocks: list[Block] = [Table("classification", caption, tables["classification"])]
        if any(notice.code == "unmet-class" for notice in fits_of(result)[0].warnings):
            caption = "The classes that each rater saw, and the expected ratings of each."
            blocks.append(
                Table("classes_met", caption, tables["classes_met"], most_rows=MOST_RATERS)
            )
        return blocks + level_wording.tables(self.study, result)
