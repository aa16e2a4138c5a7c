"""How a report words the latent-class design."""

from functools import partial

import numpy as np
import pandas as pd

from ....studies.designs.latent_class.study import MANY_TESTS, LatentClass
from ....studies.study import MISSING, collapse
from ... import plots
from ...reporting.blocks import Figure, Table
from ...reporting.presenter import Presenter
from ...results.comparison import Result
from .fit_check import spell_patterns


class LatentClassPresenter(Presenter[LatentClass]):
    """Kang et al. 2013."""

    title = "Test accuracy by latent class analysis"
    references = (
        "Kang L, Carter R, Darcy K, Kauderer J, Liao SY (2013). A fast Monte Carlo EM algorithm "
        "for estimation in latent class model analysis with an application to assess diagnostic "
        "accuracy for cervical neoplasia in women with AGC. J Appl Stat 40:2699–2719.",
        "Qu Y, Tan M, Kutner MH (1996). Random effects models in latent class analysis for "
        "evaluating accuracy of diagnostic tests. Biometrics 52:797–810.",
    )

    def model(self) -> str:
        study = self.study
        dependence = (
            "shared a probit subject effect with a scale for each class (Qu et al. 1996)"
            if study.random_effect
            else "were taken as independent given the true state"
        )
        formula = f" The logit of prevalence was linear in {', '.join(study.covariates.terms[1:])}."
        return (
            f"We fitted a two-class latent class model (Kang et al. 2013) to {len(study.tests)} "
            f"binary tests on {study.subjects:,} subjects. The tests {dependence}."
            f"{formula * study.has_covariates}"
        )

    def assumptions(self) -> list[str]:
        study = self.study
        known = zip(study.accuracy_names, study.fixed.ravel(), strict=True)
        return [
            "There are two true states. The diseased class is whatever the tests jointly detect.",
            "Tests are correlated within a class only through one normal subject effect."
            if study.random_effect
            else "Given the true state, one test's error says nothing about another's.",
            "Sensitivity and specificity are the same in every population and at every covariate.",
            "Whether a result is missing depends at most on what was observed.",
            *(f"{name} is known to be {value:g}." for name, value in known if np.isfinite(value)),
            *["Where the true state is recorded, it is right."] * study.anchored,
        ]

    def data(self) -> list[Table]:
        study = self.study
        codes = {"positive": 1, "negative": 0, "missing": MISSING}
        totals = {name: study.counts @ (study.results == code) for name, code in codes.items()}
        tables = [
            Table("results", "Results by test.", pd.DataFrame({"test": study.tests} | totals))
        ]
        if len(study.tests) <= MANY_TESTS:
            rows = np.c_[study.results, study.truth] if study.anchored else study.results
            first, _, counts = collapse(rows, study.counts)
            table = pd.DataFrame({"pattern": spell_patterns(rows[first]), "subjects": counts})
            caption = (
                "Patterns of results, with the tests in the order above"
                f"{', then the known state' * study.anchored}: 1 positive, 0 negative, · missing."
            )
            table = table[counts > 0].sort_values("subjects", ascending=False, kind="stable")
            tables.append(Table("patterns", caption, table, most_rows=32))
        return tables

    def figures(self, result: Result) -> list[Figure]:
        study = self.study
        if not study.has_covariates:
            return []
        figures = []
        for n, covariate in enumerate(
            list(study.covariates.curve["covariate"].unique()) or [None], 1
        ):
            draw, along = partial(plots.curve, result, covariate=covariate), covariate or "group"
            caption = f"Prevalence by {along}, with pointwise intervals."
            figures.append(Figure(f"prevalence_{n}", caption, [draw]))
            for k, test in enumerate(study.tests if len(study.tests) <= MANY_TESTS else (), 1):
                panels = [partial(draw, quantity=f"{value}[{test}]") for value in ("ppv", "npv")]
                caption = f"Positive and negative predictive value of {test}, by {along}."
                figures.append(Figure(f"predictive_values_{n}_{k}", caption, panels))
        return figures
