"""The sensitivity and specificity of every binary test, which stand for the beta of Kang et al.

sensitivity, specificity ~ Beta(1, 1)
logit(accuracy at covariates x) = logit(accuracy at their mean) + x slopes
slopes ~ Normal(0, 1.5), on orthonormalised covariates

Where the covariates form groups, their logits are instead normal about logit(accuracy), with an
SD that is learnt. A group that is given a prior leaves the others, and follows that prior alone.
"""

from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import expit, logit

from ...studies.accuracy import ACCURACY
from ...studies.mixture.regression import Regression
from ...studies.study import MISSING, Array, Parameters
from ..averages import LOGIT, intercept_for
from ..inference.specification import Specification, Values
from ..priors import pooling
from ..priors.pooling_text import SLOPE_SD
from ..priors.variables import Mark, adjustable, labelled, marked, replaced
from ..tensors import Tensor
from .accuracy_text import AccuracyText, measured
from .clusters import average_risk
from .part import Outcomes, Part, Request, Subjects, Tensors, dimension

EDGE = 1e-7


class Accuracy(AccuracyText, Part):
    """It also holds the tests' results and any known state, and applies the testing rule.

    Attributes
    ----------
    prefix
        The variables are not quite the accuracies if some are fixed, or have covariates.
    by_group
        The regressions in which each group's accuracy is a variable. The gradient vanishes at a
        large logit, so a search for the flat-prior mode could not return from one.
    """

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.prefix = "free_" if self.regressions or np.isfinite(self.tests.fixed).any() else ""
        searching = request.flat and self.structure.sites
        self.by_group = [
            n for n, each in enumerate(self.regressions) if searching and each.covariates.saturated
        ]
        self.supports = dict.fromkeys(
            [*(self.prefix + n for n in ACCURACY), "positive_rate"], (0.0, 1.0)
        )

    def variables(self, earlier: Tensors) -> Tensors:
        study = self.study
        if not study.tests:
            return {}
        test = dimension("test", study.tests)
        if self.single:
            rate = pm.Beta("positive_rate", 1, 1, dims=test)
            return {"sensitivity": rate, "specificity": 1 - rate}
        adjusted = bool(self.by_group) or self.pooled or self._regressions_have_priors
        parameters = {}
        for name in ACCURACY:
            beta = partial(self.priors.probability, names=study.per_test(name), dims=test)
            parameters[name] = adjustable(self.prefix + name, adjusted, beta)
        if self.regressions:
            labels = [label for each in self.regressions for label in self._slope_labels(each)]
            normal = partial(pm.Normal, mu=0, sigma=SLOPE_SD, dims=dimension("slope", labels))
            if not self._by_regression:
                parameters["slopes"] = adjustable("slopes", adjusted, normal)
        if adjusted:
            parameters = self._adjusted(parameters, earlier)
        return parameters | {name: self._with_fixed(name, parameters[name]) for name in ACCURACY}

    def _slope_labels(self, regression: Regression) -> list[str]:
        accuracy = self.study.regressed(regression)
        return [f"{term}|{accuracy}" for term in regression.covariates.terms[1:]]

    @property
    def _by_regression(self) -> bool:
        """Whether some regression has no use for normal slopes, so each has its own."""
        return self.pooled or any(self.apart(each).any() for each in self.regressions)

    def _default_coefficients(self, n: int, stated: Tensor, free: Tensors) -> Tensor:
        """One regression's coefficients on its basis, under the default priors."""
        regression = self.regressions[n]
        centre = LOGIT.forward(stated)
        stem = f"accuracy_{n + 1}_"
        if self.pools(regression):
            rows = measured(regression)
            return pooling.pooled_coefficients(
                regression.covariates,
                regression.basis[rows],
                self.information(regression)[rows],
                start=logit(self.guess(regression.test)),
                mean=centre,
                stem=stem,
            )
        labels = self._slope_labels(regression)
        if not self._by_regression:
            slopes = free["slopes"][self.study.slope_positions[n]]
        elif self.apart(regression).any():
            slopes = pt.zeros(len(labels))
        else:
            slopes = pooling.normal(f"{stem}slopes", 0, SLOPE_SD, (labelled(stem[:-1], labels),))
        return pt.concatenate([centre[None], slopes])

    def _with_groups_apart(self, n: int, coefficients: Tensor) -> Tensor:
        """The coefficients, moved so that each group with a prior of its own follows it."""
        regression = self.regressions[n]
        if not (apart := self.apart(regression)).any():
            return coefficients
        variable = f"given_accuracy_{n + 1}"
        names = list(compress(self.own_groups(regression), apart))
        given = self.priors.probability(variable, names, labelled(variable, names))
        rows = regression.covariates.group_basis
        return np.linalg.inv(rows) @ replaced(rows @ coefficients, apart, LOGIT.forward(given))

    def _with_fixed(self, name: str, free: Tensor) -> Tensor:
        if np.isnan(self.tests.fixed).all():
            return free
        fixed = self.tests.fixed[ACCURACY.index(name)]
        known = pm.Data(f"fixed_{name}", np.nan_to_num(fixed).clip(max=1 - 1e-12))
        name = f"central_{name}" if self.regressions else name
        return pm.Deterministic(name, pt.where(known > 0, known, free), dims="test")

    def _adjusted(self, free: Tensors, earlier: Tensors) -> Tensors:
        """The accuracies at the covariates' mean and the slopes, under the priors that were given.

        A `free` accuracy that was given a prior is the average that is reported.
        """
        study = self.study
        population = study._population
        accuracy = {name: free[name] for name in ACCURACY}
        slopes = []
        for n, regression in enumerate(self.regressions):
            name = ACCURACY[1 - regression.state]
            stated = accuracy[name][regression.test]
            coefficients = self.priors.coefficients(
                f"given_slope_{n + 1}",
                self._with_groups_apart(n, self._default_coefficients(n, stated, free)),
                regression.covariates.rotation,
                study.coefficient_names(regression),
            )
            if n in self.by_group:
                rows = regression.covariates.group_basis
                groups = pm.Uniform(f"group_accuracy_{n + 1}", 0, 1, shape=len(rows))
                marked(groups, Mark(support=(EDGE, 1 - EDGE)))
                coefficients = np.linalg.inv(rows) @ LOGIT.forward(groups)
            centre = coefficients[0]
            slopes.append(coefficients[1:])
            is_stated = study.regressed(regression) in self.priors
            if is_stated and not population.accuracy_shares[n].any():
                centre = LOGIT.forward(stated)
            elif is_stated:
                central = earlier["log_odds"][population.patterns]
                sizes = study.sizes[population.patterns]
                risk = average_risk(self.structure, central, sizes, earlier)
                in_class = risk if regression.state else 1 - risk
                members = population.accuracy_shares[n] * (in_class + 1e-100)
                offsets = population.accuracy_bases[n][:, 1:] @ slopes[-1]
                centre = intercept_for(stated, offsets, members / members.sum())
            at_mean = pt.sigmoid(centre.clip(-30, 30))[None]
            position = np.arange(len(study.tests)) == regression.test
            accuracy[name] = replaced(accuracy[name], position, at_mean)
        found = {n: pm.Deterministic(self.prefix + n, accuracy[n], dims="test") for n in ACCURACY}
        return found | {"slopes": pm.Deterministic("slopes", pt.concatenate(slopes), dims="slope")}

    def outcomes(self) -> Outcomes:
        return {"results": self.tests.results, "state": self.structure.classes.known[:, None]}

    def as_recorded(self, subjects: Subjects, results: Array) -> Outcomes:
        """What the study would record of new `results` (subject, column), and of the states."""
        context, state, rng = subjects
        complete = np.c_[results, state]
        if self.study._rule_in_words():
            recorded = self.study.as_recorded(complete, context, rng)
        else:
            recorded = np.where(self.study.recorded[context] == MISSING, MISSING, complete)
        return {"results": recorded[:, :-1], "state": recorded[:, -1:]}

    def start(self, number: int, rng: np.random.Generator) -> Values:
        noise = float(number > 0)
        signs = self.study.directions.signs * (-1 if self.study.starts_swapped(number) else 1)
        values = self.values(
            {n: expit(signs * rng.normal(1.5, noise, len(signs))) for n in ACCURACY}
        )
        if self.regressions:
            values["slopes"] = rng.normal(0, noise / 3, self.study.slope_positions[-1].stop)
        for n in self.by_group:
            regression = self.regressions[n]
            logits = rng.normal(2, noise / 2, len(regression.covariates.groups))
            values[f"group_accuracy_{n + 1}"] = expit(signs[regression.test] * logits)
        return values

    def values(self, accuracy: Parameters) -> Values:
        """The variables, at some sensitivities and specificities."""
        if not self.study.tests:
            return {}
        if self.single:
            return {"positive_rate": accuracy["sensitivity"]}
        return {self.prefix + name: accuracy[name] for name in ACCURACY}

    def parameters(self, values: Values, earlier: Parameters) -> Parameters:
        rate = values.get("positive_rate", earlier["coefficients"][..., :0])
        parameters = {"slopes": values["slopes"]} if self.regressions else {}
        for name, known, alone in zip(ACCURACY, self.tests.fixed, (rate, 1 - rate), strict=True):
            free = values.get(self.prefix + name, alone)
            parameters[name] = np.where(np.isnan(known), free, known)
        return parameters

    def tune(self, model: Specification[Any]) -> None:
        model.low_rank |= self.priors.name_any(self._coefficient_names)


part = Accuracy
