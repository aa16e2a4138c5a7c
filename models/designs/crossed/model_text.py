"""The rater designs' priors in words, and their script."""

from abc import abstractmethod
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from scipy.stats import hypergeom

from ....studies.designs.crossed.study import MIXTURE_LOWER, MIXTURE_UPPER, Crossed
from ...averages_text import (
    PROBIT,
    Weights,
    in_proportion,
    write_average,
    write_intercept,
    write_weights,
)
from ...grids import subject_grid
from ...priors import Target
from ...priors.given_text import write_dirichlet, write_rows
from ...priors.reading import targets
from ...regression_text import Predictor
from ...scripts.expressions import at
from ...scripts.ratings import write_ratings
from ...scripts.script import Script
from ...text import RESOLUTION, ModelText, as_a_factor
from .kappa_text import Kappa
from .names import Names, scale_names, shape_names
from .priors_text import (
    CLASS_LOG_SD,
    COEFFICIENT_SD,
    COMMON_LOG_SD,
    SIGMA_SD,
    STEEPNESS,
    TAU_SD,
    TYPICAL,
    Effect,
    is_averaged,
    is_stated,
    scale_is_pooled,
    write_profile,
    write_scale,
)

Design = TypeVar("Design", bound=Crossed)
# The probit that stands for the open end of the lowest and of the highest category.
OPEN_END = 1000


class CrossedText(ModelText[Design]):
    """In a script the raters' effects are variables, and a subject's is integrated out."""

    @abstractmethod
    def names(self) -> Names:
        """What the design calls the things that take a prior."""

    def _effect_targets(self) -> list[Target]:
        study = self.study
        scales = [t for n in ("sigma", "tau") for t in targets(scale_names(study, n), n, "scale")]
        return scales + [
            Target(name, mixture, within=(float(lower), float(upper)))
            for mixture in study.mixtures
            for name, lower, upper in zip(
                shape_names(mixture), MIXTURE_LOWER, MIXTURE_UPPER, strict=True
            )
        ]

    def default_priors(self) -> dict[str, str]:
        study = self.study
        priors = self.priors
        names = self.names()
        words: dict[str, str] = {}
        for family, sd in (("sigma", SIGMA_SD), ("tau", TAU_SD)):
            prior = f"HalfNormal({sd:g})"
            if scale_is_pooled(study, priors, family):
                prior = (
                    f"a logarithm that is normal with SD {CLASS_LOG_SD:g} about a common value, "
                    f"which is Normal(log {TYPICAL[family]:g}, {COMMON_LOG_SD:g})"
                )
            words |= priors.for_the_rest(family, scale_names(study, family), prior)
        for mixture in study.mixtures:
            for name, lower, upper in zip(
                shape_names(mixture), MIXTURE_LOWER, MIXTURE_UPPER, strict=True
            ):
                words |= priors.for_the_rest(name, [name], f"uniform({lower:g}, {upper:g})")
        words |= priors.for_the_rest(
            "coefficient",
            [name for of_class in names.coefficients for name in of_class],
            f"Normal(0, {COEFFICIENT_SD:g}) on orthonormalised covariates",
        )
        if study.classes > 1 and not study.anchored:
            words["labels"] = "classes in order of mean rating" + as_a_factor(
                STEEPNESS, "each rise in mean rating from one class to the next"
            )
        return words

    @abstractmethod
    def write_summaries(
        self, script: Script, prevalence: Weights, matrix: str, category: str
    ) -> None:
        """Report what follows from the classes' shares and their rating probabilities."""

    def _category_labels(self) -> list[str]:
        """What a script calls the categories."""
        return list(self.study.categories)

    def write(self, script: Script) -> None:
        study = self.study
        priors = self.priors
        names = self.names()
        ratings = write_ratings(script, study.rating_pattern, study.cells, len(study.counts))
        count = script.column("count", study.counts, ratings.subject)
        script.row += ". A cell is one rating by one rater, at any covariates"
        cell = script.axis("m", "cell", len(study.cell_rater))
        of_row = script.codes(cell, ratings.cell, ratings.row)
        state = script.axis("d", "class_name", list(map(str, range(study.classes))))
        rater = script.axis("j", "rater", study.raters)
        category = script.axis("k", "rating", self._category_labels())

        script.explain("The classes' shares.")
        rows: Any = {(): (names.shares, range(len(names.shares.entries)))}
        shares = write_dirichlet(script, "share", "1", state)
        prevalence = Weights(write_rows(script, "share", shares, state, rows, priors), state)
        profile = write_profile(script, study, priors, names, prevalence, category)
        script.explain(
            "The scales of the subject's effect (sigma) and the rater's (tau), by class."
        )
        sigma, tau = (
            write_scale(script, study, priors, family, state) for family in ("sigma", "tau")
        )
        of_subject, of_rater = (
            Effect(script, study, priors, f"{who}_mixture") for who in ("subject", "rater")
        )
        shift = self._write_covariates(script, state, cell)

        script.explain("The cutpoints are those that give each class its chances of the ratings.")
        boundary = script.axis("c", "boundary", len(study.categories) - 1)
        at_most = script.constant(
            "at_most",
            np.tri(script.axes[boundary].size, script.axes[category].size),
            boundary,
            category,
        )
        below = script.let("below", f"sum({at_most} * {profile}, {category})")
        if_normal = script.let("spread", f"sqrt(1 + {sigma} ** 2 + {tau} ** 2)")
        spread = if_normal
        if study.mixtures:
            spread = script.let(
                "spread_in_part",
                f"sqrt(1 + ({sigma} * {of_subject.sd}) ** 2 + ({tau} * {of_rater.sd}) ** 2)",
            )
        offset = f"({shift} + {sigma} * {of_subject.mean} + {tau} * {of_rater.mean}) / {spread}"
        sizes = script.column(
            "ratings_in_cell", np.bincount(study.cells, study.counts[study.rating_pattern]), cell
        )
        over = [
            *of_subject.parts,
            *of_rater.parts,
            in_proportion(sizes, cell),
        ]
        matrix = profile
        if is_averaged(study) and is_stated(study, priors, names):
            standard = write_intercept(script, "standard_cutpoint", below, offset, over, PROBIT)
            cutpoint = script.let("cutpoint", f"{standard} * {spread}")
            central = script.let("central_below", f"phi({cutpoint} / {if_normal})")
            profile = self._differences(script, "central_profile", central, boundary, category)
        else:
            cutpoint = script.let("cutpoint", f"probit({below}) * {if_normal}")
        if is_averaged(study) and not is_stated(study, priors, names):
            script.explain("The chances that are reported are means over any covariates and parts.")
            mean = write_average(
                script, "mean_below", f"phi({cutpoint} / {spread} + {offset})", over
            )
            matrix = self._differences(script, "mean_profile", mean, boundary, category)

        script.explain("The raters' effects.")
        if of_rater.parts:
            effect = script.sample("rater_effect", "Uniform(-10, 10)", rater)
            script.add("rater_prior", f"log({of_rater.density(effect)})")
        else:
            effect = script.sample("rater_effect", "Normal(0, 1)", rater)
        effect = at(effect, {rater: script.codes(rater, study.cell_rater, cell)})

        script.explain(
            "The chance of each cell, by class, on a grid of the subject's effect. The 1e-300 "
            "keeps its logarithm finite."
        )
        nodes = subject_grid(RESOLUTION, int(np.diff(study.offsets).max()), bool(of_subject.parts))
        index = script.axis("q", "node_number", len(nodes))
        node = script.constant("node", nodes, index)
        weights = write_weights(script, "node_weight", of_subject.density(node), index)
        cutpoints = [at(cutpoint, {boundary: n}) for n in range(len(study.categories) - 1)]
        code = script.codes(category, study.cell_category, cell)
        lower = script.stack("lower_cutpoint", category, [str(-OPEN_END), *cutpoints])
        upper = script.stack("upper_cutpoint", category, [*cutpoints, str(OPEN_END)])
        linear = script.let("linear", f"{sigma} * {node} + {tau} * {effect} + {shift}")
        chance = at(f"phi({upper} + {linear}) - phi({lower} + {linear})", {category: code})
        log_cell = script.let("log_cell", f"log(max({chance}, 1e-300))")

        script.explain("The likelihood, with each subject's effect and class summed out.")
        total = script.total(
            "log_ratings", f"{ratings.rated} * {at(log_cell, {cell: of_row})}", ratings.subject
        )
        given_class = write_average(script, "given_class", f"exp({total})", [weights])
        experts = self._write_experts(script, ratings.subject, state)
        chance = script.let(
            "chance", f"sum({prevalence.formula} * {experts} * {given_class}, {state})"
        )
        script.add("results", f"{count} * log({chance})")
        self._write_labels(script, profile, state, category)
        self.write_summaries(script, prevalence, matrix, category)

        script.explain(
            "The model-based kappa (Nelson and Edwards 2008, 2015). It is that of the one-class "
            "model with these shares of the ratings, and this chance that two raters agree."
        )
        kappa = Kappa(script, boundary)
        mean = f"{cutpoint} + {sigma} * {node} + {tau} * {of_rater.mean}"
        sd = f"sqrt(1 + ({tau} * {of_rater.sd}) ** 2)"
        by_any = write_average(
            script, "below_by_any_rater", f"phi(({mean}) / {sd})", of_rater.parts
        )
        subjects = [weights, prevalence]
        overall = write_average(script, "overall_below", by_any, subjects)
        agreement = write_average(script, "agreement", kappa.by_chance(by_any), subjects)
        kappa.report(kappa.matching(overall, agreement))

    def _differences(
        self, script: Script, name: str, below: str, boundary: str, category: str
    ) -> str:
        """The chance of each category, from that of each boundary's lower side."""
        ends = ["0", *(at(below, {boundary: n}) for n in range(script.axes[boundary].size)), "1"]
        return script.stack(
            name, category, [f"{upper} - {lower}" for lower, upper in pairwise(ends)]
        )

    def _write_covariates(self, script: Script, state: str, cell: str) -> str:
        """What they add to the probit of a rating or any lower one."""
        study = self.study
        if not study.cell_covariates.size:
            return "0"
        script.explain(
            f"Each class has its own slopes. They would be Normal(0, {COEFFICIENT_SD:g}) if the "
            "covariates were uncorrelated, and each had an SD of 1."
        )
        basis = np.c_[np.ones(len(study.cell_covariates)), study.cell_covariates]
        predictor = Predictor(script, "", study.covariates, basis, cell, by=(state,))
        predictor.add_slopes(COEFFICIENT_SD)
        names = {
            (d, t): n
            for d, each in enumerate(self.names().coefficients)
            for t, n in enumerate(each, 1)
        }
        predictor.give(
            {key: self.priors[name] for key, name in names.items() if name in self.priors}
        )
        for (d, term), name in names.items():
            script.report(at(predictor.each_slope()[term], {state: d}), name)
        return script.let("shift", predictor.offset())

    def _write_experts(self, script: Script, subject: str, state: str) -> str:
        """P(the experts' calls | class), with those of any absent expert summed out."""
        study = self.study
        if not study.anchored:
            return "1"
        calls, which = np.unique(study.expert_calls, axis=0, return_inverse=True)
        experts = study.expert_table.shape[1] - 1
        positive, seen = calls.T[..., None]
        chances = (
            hypergeom.pmf(positive, experts, np.arange(experts + 1), seen) @ study.expert_table.T
        )
        panel = script.axis(
            "e", "panel", [f"{n} of {among} experts called it positive" for n, among in calls]
        )
        table = script.constant("chance_of_calls", chances, panel, state)
        return at(table, {panel: script.codes(panel, which.ravel(), subject)})

    def _write_labels(self, script: Script, profile: str, state: str, category: str) -> None:
        study = self.study
        if study.classes == 1 or study.anchored:
            return
        script.explain("Against label switching: the classes are in order of their mean rating.")
        score = script.constant("score", study.category_scores, category)
        mean = script.let("mean_rating", f"sum({score} * {profile}, {category})")
        for d in range(1, study.classes):
            gap = f"{at(mean, {state: d})} - {at(mean, {state: d - 1})}"
            script.add("labelling", f"log(ilogit({STEEPNESS:g} * ({gap})))")
