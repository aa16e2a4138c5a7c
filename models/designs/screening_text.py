"""The screening model's priors in words, and its script."""

from collections import Counter
from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ...studies.accuracy import ACCURACY
from ...studies.designs.screening.study import CONFIRMED, FALSE_POSITIVE, NEGATIVE, Screening
from ...studies.errors import InputError
from ...studies.study import Array
from ..averages_text import LOG_LOG, in_proportion, write_average, write_intercept
from ..priors import Priors, Target
from ..priors.distributions import LogNormal, Normal
from ..priors.given_text import write_prior
from ..priors.pooling_text import SLOPE_SD
from ..priors.reading import targets
from ..regression_text import Predictor
from ..scripts.expressions import at, number
from ..scripts.script import Script, check_results
from ..text import ModelText

KNOTS = 32
# The SD of the log hazard's whole drift over follow-up, however many knots there are.
DRIFT = 3.0
# The mean and the SD of the log hazard in the first piece, per length of follow-up.
FIRST = (-0.5, 2.5)


def knots_of(study: Screening) -> Array:
    """The ends of the hazard's pieces, which are evenly spaced among the distinct visit times."""
    seen = np.r_[0, study.visit_times]
    return np.asarray(
        np.interp(np.linspace(0, len(seen) - 1, KNOTS + 1), np.arange(len(seen)), seen)
    )


def onset_intervals(times: Array, outcomes: Array) -> list[dict[str, float]]:
    """Each interval in which one subject's onset may lie, and what that makes of the screens."""
    rows = []
    for visit in range(len(times) + 1):
        before, after = outcomes[:visit], outcomes[visit:]
        if CONFIRMED in before or FALSE_POSITIVE in after:
            continue
        row = {
            "since": times[visit - 1] if visit else 0,
            "until": times[min(visit, len(times) - 1)],
            "is_first": visit == 0,
            "is_last": visit == len(times),
            "true_negatives": (before == NEGATIVE).sum(),
            "false_positives": (before != NEGATIVE).sum(),
            "false_negatives": (after == NEGATIVE).sum(),
            "true_positives": (after != NEGATIVE).sum(),
        }
        rows.append(row)
    return rows


class ScreeningText(ModelText[Screening]):
    """With the smooth hazard."""

    def prior_targets(self) -> list[Target]:
        study = self.study
        terms = study.covariates.terms[1:] if study.covariates else ()
        return [
            *(Target(name, name) for name in self.uniform_names()),
            *targets(study.ratio_names, "hazard_ratio", "ratio"),
            *targets((f"coefficient[{term}]" for term in terms), "coefficient", "real"),
            *targets(compress(study.incidence_names, study.report_times > 0), "incidence"),
        ]

    def _read(self, priors: Priors) -> dict[str, Any]:
        study = self.study
        chosen = super()._read(priors)
        logarithms = [
            target.name for target in self.prior_targets() if target.family == "coefficient"
        ]
        for name, ratio in zip(logarithms, study.ratio_names, strict=True):
            if (prior := chosen.pop(name, None)) is None:
                continue
            if type(prior) is not Normal:
                raise InputError(f"{name} takes a normal prior. Give any other to {ratio}.")
            chosen.setdefault(ratio, LogNormal(prior.mean, prior.sd))
        if sum(name in chosen for name in study.incidence_names) > 1:
            raise InputError(
                f"Incidence takes a prior at one time only, such as {study.incidence_names[-1]}, "
                "since each time's follows from the others'."
            )
        return chosen

    def uniform_names(self) -> list[str]:
        return self.study.estimated_accuracy + ["prevalence"] * self.study.prevalent

    def default_priors(self) -> dict[str, str]:
        study = self.study
        priors = self.priors
        level = f"from Normal{FIRST} per length of follow-up"
        if priors.name_any(study.incidence_names):
            level = "at the level that the incidence sets"
        walk = f"a random walk over {KNOTS} pieces, {level}, that drifts by SD {DRIFT:g} in all"
        words = {"log hazard": walk}
        if not priors.among(study.ratio_names).all():
            what = f"{'other ' * priors.name_any(study.ratio_names)}log hazard ratios"
            words[what] = f"Normal(0, {SLOPE_SD:g}) on orthonormalised covariates"
        return words

    def write(self, script: Script) -> None:
        study = self.study
        examples, counts, intervals = self._histories()
        script.row = (
            "an interval in which a subject's onset may lie, with what that would make of the "
            "screens. The last has no end. Like subjects are listed once, with their `count`"
        )
        row = script.axis("r", "row", len(intervals))
        subject = script.axis("i", "subject", len(counts))
        code = script.codes(subject, intervals.pop("subject").to_numpy(), row)
        count = script.column("count", counts, subject)
        data = {
            str(name): script.column(str(name), values.to_numpy(float), row)
            for name, values in intervals.items()
        }

        script.explain("The screen's accuracy.")
        se, sp = (
            self._write_probability(script, name, getattr(study, name), 0.85) for name in ACCURACY
        )
        script.explain("The share who are diseased at entry.")
        entry = self._write_probability(script, "prevalence", None, 0.1) if study.prevalent else "0"
        log_risk = self._write_risk(script, subject, examples)
        cumulative = self._write_hazard(script, log_risk, count, subject)

        script.explain(
            "The likelihood, with the time of onset summed out. In each row the onset lies between "
            "`since` and `until`, or after the last visit."
        )
        risk = (
            at(script.let("risk", f"exp({log_risk})"), {subject: code}) if study.covariates else "1"
        )
        since, until = (
            f"(1 - {entry}) * exp(-{risk} * {cumulative(data[end], end)})"
            for end in ("since", "until")
        )
        since = f"ifelse({data['is_first']}, 1, {since})" if study.prevalent else since
        onset = script.let("onset", f"{since} - ifelse({data['is_last']}, 0, {until})")
        healthy = f"{sp} ** {data['true_negatives']} * (1 - {sp}) ** {data['false_positives']}"
        diseased = f"{se} ** {data['true_positives']} * (1 - {se}) ** {data['false_negatives']}"
        screens = script.let("screens", f"{healthy} * {diseased}")
        chance = script.total("chance", f"{onset} * {screens}", subject)
        script.add("results", f"{count} * log({chance})")

        script.explain("The cumulative incidence, averaged over the subjects.")
        time = script.axis("t", "report", study.at)
        hazard = cumulative(script.constant("report_time", study.report_times, time), "report")
        risk = f"exp({log_risk})" if study.covariates else "1"
        weights = [in_proportion(count, subject)]
        incidence = write_average(script, "incidence", f"1 - exp(-{risk} * {hazard})", weights)
        script.report(incidence, "incidence[", time, "]")

    def _histories(self) -> tuple[Array, Array, pd.DataFrame]:
        """One of each set of like subjects, how many they are, and their `onset_intervals`."""
        study = self.study
        starts = np.flatnonzero(study.first_visit)[1:]
        times, outcomes = np.split(study.time, starts), np.split(study.outcome, starts)
        check_results(max(map(len, times)))
        keys = [
            b"".join(a.tobytes() for a in arrays)
            for arrays in zip(times, outcomes, study.risk_factors, strict=True)
        ]
        examples = {key: n for n, key in enumerate(keys)}
        rows = [
            {"subject": place, **interval}
            for place, n in enumerate(examples.values())
            for interval in onset_intervals(times[n], outcomes[n])
        ]
        counts = np.array(list(Counter(keys).values()))
        return np.array(list(examples.values())), counts, pd.DataFrame(rows)

    def _write_probability(
        self, script: Script, name: str, known: float | None, start: float
    ) -> str:
        if known is not None:
            return script.let(name, number(known, 15))
        variable = write_prior(script, name, *self.priors.of([name]), start=start)
        script.report(variable, name)
        return variable

    def _write_risk(self, script: Script, subject: str, examples: Array) -> str:
        """Each subject's log hazard ratio against the covariates' mean."""
        study = self.study
        if not study.covariates:
            return "0"
        script.explain(
            "Hazards are proportional. The log hazard ratios would be "
            f"Normal(0, {SLOPE_SD}) if the covariates were uncorrelated, and each had an SD of 1."
        )
        basis = np.c_[np.ones(len(examples)), study.risk_factors[examples]]
        predictor = Predictor(script, "", study.covariates, basis, subject)
        predictor.add_slopes(SLOPE_SD)
        names = dict(enumerate(study.ratio_names, 1))
        predictor.give(
            {(t,): self.priors[n] for t, n in names.items() if n in self.priors}, ratios=True
        )
        for term, slope in predictor.each_slope().items():
            script.report(script.let(names[term], f"exp({slope})"), names[term])
        return script.let("log_risk", predictor.offset())

    def _write_hazard(
        self, script: Script, log_risk: str, count: str, subject: str
    ) -> Callable[[str, str], str]:
        """A function from some times, and a name for them, to the cumulative hazard there."""
        study = self.study
        script.explain(
            f"The hazard is constant within each of {KNOTS} pieces, and its logarithm is a random "
            f"walk, with an SD of {DRIFT:g} over them all. Its unit of time is `follow_up`."
        )
        knots = knots_of(study)
        piece = script.axis("m", "piece", KNOTS)
        start = script.constant("piece_start", knots[:-1], piece)
        end = script.constant("piece_end", knots[1:], piece)
        walk = f"GaussianRandomWalk({FIRST[0]}, {FIRST[1]}, {DRIFT:g} / sqrt({KNOTS}))"
        follow_up = script.let("follow_up", number(knots[-1]))
        hazard = script.let("hazard", f"exp({script.sample('log_hazard', walk, piece)})")
        level = "1"

        def cumulative(time: str, name: str) -> str:
            spent = f"(max(min({time}, {end}), {start}) - {start}) / {follow_up}"
            exposure = script.let(f"exposure_by_{name}", spent)
            return script.let(f"hazard_by_{name}", f"{level} * sum({exposure} * {hazard}, {piece})")

        for name, time in zip(study.incidence_names, study.report_times, strict=True):
            if name in self.priors:
                script.explain(
                    "The incidence at one time has a prior, which sets the hazard's level."
                )
                stated = write_prior(script, "stated_incidence", self.priors[name])
                weights = [in_proportion(count, subject)]
                wanted = write_intercept(
                    script, "log_cumulative", stated, log_risk, weights, LOG_LOG
                )
                level = script.let("level", f"exp({wanted}) / {cumulative(number(time), 'then')}")
        return cumulative


text = ScreeningText
