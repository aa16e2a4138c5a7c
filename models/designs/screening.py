"""The screening model of Witte et al., with each subject's onset summed out.

A flat prior on thousands of masses would outweigh the data. The sampled model therefore has a
hazard that is constant between a few dozen knots, and the flat-prior mode frees every mass.
"""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from ...studies.designs.screening import CONFIRMED, FALSE_POSITIVE, NEGATIVE, Screening
from ...studies.study import Array, Parameters
from ..inference.specification import Posterior, Specification, Support, Values, beta_prior

ACCURACY = ("sensitivity", "specificity")
KNOTS = 32
# The SD of the log hazard's whole drift over follow-up, however many knots there are.
DRIFT = 3.0


class ScreeningModel(Specification[Screening]):
    """`survival` is 1 - F at 0, at each distinct visit time, and at infinity."""

    supports: ClassVar[dict[str, Support]] = {
        "mass": "simplex",
        **dict.fromkeys(ACCURACY, (0.0, 1.0)),
    }
    mode_starts = 3
    low_rank = True

    def define(self, data: dict[str, Any]) -> None:
        survival = self._survival(data)
        sensitivity, specificity = (
            beta_prior(name, data[f"{name}_prior"])
            if name in self.study.estimated_accuracy
            else data[f"fixed_{name}"][0]
            for name in ACCURACY
        )

        # A row is one interval between a subject's visits in which onset may lie.
        onset = survival[data["since"]] - survival[data["until"]]
        negatives = data["cleared"] * pt.log(specificity) + data["missed"] * pt.log1p(-sensitivity)
        positives = data["found"] * pt.log(sensitivity) + data["alarms"] * pt.log1p(-specificity)
        by_subject = pt.zeros_like(data["found"])[data["subject"]].inc(onset * pt.exp(negatives))
        pointwise = pm.Deterministic("pointwise", pt.log(by_subject + 1e-300) + positives)
        pm.Potential("likelihood", pointwise.sum())

    def _survival(self, data: dict[str, Any]) -> Any:
        log_hazard = pm.GaussianRandomWalk(
            "log_hazard",
            sigma=DRIFT / np.sqrt(KNOTS),
            init_dist=pm.Normal.dist(-0.5, 2.5),
            dims="piece",
        )
        hazard = pt.exp(log_hazard)
        before = pt.cumsum(hazard * data["width"]) - hazard * data["width"]
        cumulative = before[data["time_piece"]] + hazard[data["time_piece"]] * data["time_within"]
        return pt.concatenate([[1.0], pt.exp(-cumulative), [0.0]])

    @cached_property
    def times(self) -> Array:
        """The distinct visit times."""
        return np.unique(self.study.time)

    @cached_property
    def _knots(self) -> Array:
        """Evenly spaced among the distinct times, on a scale where follow-up ends at 1."""
        ranks = np.linspace(0, len(self.times), KNOTS + 1)
        return np.asarray(
            np.interp(ranks, np.arange(len(self.times) + 1), np.r_[0, self.times]) / self.times[-1]
        )

    def _place(self, times: Array) -> tuple[Array, Array]:
        """Each time's piece, and how far into it the time lies."""
        piece = (np.searchsorted(self._knots, times / self.times[-1]) - 1).clip(0, KNOTS - 1)
        return piece, times / self.times[-1] - self._knots[piece]

    @cached_property
    def _intervals(self) -> Values:
        study = self.study
        visits = pd.DataFrame({"subject": study.subject, "outcome": study.outcome})
        visits["until"] = np.searchsorted(self.times, study.time) + 1
        # Everyone without an event gets one more interval, which never ends.
        after = visits[study.last_visit & (study.outcome != CONFIRMED)]
        after = after.assign(outcome=-1, until=len(self.times) + 1)
        rows = pd.concat([visits, after], ignore_index=True).sort_values(["subject", "until"])
        rows["since"] = rows.groupby("subject")["until"].shift(fill_value=0)
        kinds = pd.DataFrame(
            {kind: rows["outcome"] == kind for kind in (NEGATIVE, FALSE_POSITIVE, CONFIRMED)}
        )
        totals = kinds.groupby(rows["subject"]).sum()
        onwards = kinds[::-1].groupby(rows["subject"]).cumsum()[::-1]
        rows["missed"] = onwards[NEGATIVE].astype(float)
        rows["cleared"] = totals[NEGATIVE].to_numpy()[rows["subject"]] - rows["missed"]
        possible = onwards[FALSE_POSITIVE] == 0
        if study.sensitivity == 1:
            possible &= rows["missed"] == 0
        columns = {name: rows[name][possible].to_numpy() for name in rows.columns.drop("outcome")}
        return columns | {
            "found": totals[CONFIRMED].to_numpy(float),
            "alarms": totals[FALSE_POSITIVE].to_numpy(float),
        }

    def prior_names(self) -> list[str]:
        return self.study.estimated_accuracy

    def default_priors(self) -> dict[str, str]:
        return {
            "log hazard": f"a random walk over {KNOTS} pieces, from Normal(-0.5, 2.5) per length "
            f"of follow-up, that drifts by SD {DRIFT:g} in all"
        }

    def coords(self) -> dict[str, list[str]]:
        return {"piece": [str(number) for number in range(KNOTS)]}

    def structure(self) -> tuple[object, ...]:
        return tuple(self.study.estimated_accuracy)

    def data(self) -> Values:
        data = self._intervals | self._survival_data()
        for name in ACCURACY:
            if name in self.study.estimated_accuracy:
                data[f"{name}_prior"] = self.shapes([name])[:, 0]
            else:
                data[f"fixed_{name}"] = np.array([min(getattr(self.study, name), 1 - 1e-12)])
        return data

    def _survival_data(self) -> Values:
        piece, within = self._place(self.times)
        return {"width": np.diff(self._knots), "time_piece": piece, "time_within": within}

    def start(self, number: int, rng: np.random.Generator) -> Values:
        accuracy = rng.uniform(0.4, 0.97, 2) if number else np.array([0.75, 0.85])
        values = dict(zip(ACCURACY, accuracy, strict=True))
        return self._survival_start() | {name: values[name] for name in self.prior_names()}

    def _survival_start(self) -> Values:
        return {"log_hazard": np.zeros(KNOTS)}

    def parameters(self, values: Values) -> Parameters:
        incidence = self._incidence(values)
        return {"incidence": incidence} | {
            name: values[name]
            if name in values
            else np.full(incidence.shape[:-1], getattr(self.study, name))
            for name in ACCURACY
        }

    def _incidence(self, values: Values) -> Array:
        hazard, (piece, within) = np.exp(values["log_hazard"]), self._place(self.study.curve_times)
        whole = hazard * np.diff(self._knots)
        cumulative = (whole.cumsum(axis=-1) - whole)[..., piece] + hazard[..., piece] * within
        return np.asarray(-np.expm1(-cumulative))

    def unit_counts(self) -> Array:
        return np.ones(self.study.subjects)

    def flat(self) -> "FullSupport":
        return FullSupport(self.study, None)

    def tables(self, posterior: Posterior) -> dict[str, pd.DataFrame]:
        curve = posterior.summarise(posterior.parameters["incidence"])
        return {"incidence": pd.DataFrame({"time": self.study.curve_times, **curve})}


class FullSupport(ScreeningModel):
    """The same likelihood with a free mass at every visit time, and one beyond them."""

    def _survival(self, data: dict[str, Any]) -> Any:
        mass = pm.Dirichlet("mass", data["concentration"])
        return pt.concatenate([pt.cumsum(mass[::-1])[::-1], [0.0]])

    def _survival_data(self) -> Values:
        return {"concentration": np.ones(len(self.times) + 1)}

    def _survival_start(self) -> Values:
        return {"mass": np.r_[np.full(len(self.times), 0.7 / len(self.times)), 0.3]}

    def _incidence(self, values: Values) -> Array:
        reached = np.searchsorted(self.times, self.study.curve_times, side="right")
        return np.asarray(np.r_[0, values["mass"].cumsum()][reached])


specification = ScreeningModel
