"""Two normal classes, with any binary tests. The values say which class is diseased."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.special import logit

from ...studies.accuracy import ACCURACY
from ...studies.designs.continuous import spikes
from ...studies.designs.continuous.curves import Curve, curve_tables
from ...studies.designs.continuous.outliers import outlier_warnings
from ...studies.designs.continuous.second_class import ADVICE, second_class_warnings
from ...studies.designs.continuous.study import Continuous
from ...studies.errors import InputError, Notice
from ...studies.mixture.scales import ABSENT
from ...studies.results.fit import Fit
from ...studies.study import MISSING, Array, Parameters
from ..inference.modes import find_mode
from ..inference.specification import Posterior, Values
from ..mixture.blocks.normal import NormalValues
from ..mixture.part import Tensors
from ..mixture.prevalence import Prevalence
from ..mixture.specification import STEEPNESS, MixtureModel
from ..priors import Priors
from .continuous_text import ContinuousText

# The shares of the subjects that the first starts put in the upper class.
UPPER_SHARES = (0.35, 0.1, 0.65, 0.9, 0.02, 0.98)


class ContinuousModel(ContinuousText, MixtureModel[Continuous]):
    """Its likelihood is unbounded, so the starts must keep clear of a class with no spread."""

    # Where the classes overlap, prevalence, the means and the SDs trade off along a ridge.
    low_rank = True
    target_accept = 0.9
    most_starts = 150

    def __init__(self, study: Continuous, priors: Priors, *options: Any) -> None:
        super().__init__(study, priors, *options)
        self.refusal = spikes.no_maximum(study)
        if study.single:
            self.mode_starts = 1
        self._peak: Fit | None = None

    def label_classes(self, parameters: Tensors) -> None:
        study = self.study
        if not (study.anchored or study.single):
            healthy, diseased = parameters["mean"][0], parameters["mean"][1]
            lead = (diseased - healthy) / pt.sqrt((parameters["sd"] ** 2).sum(axis=0))
            pm.Potential("orientation", -pt.softplus(-STEEPNESS * (study.signs * lead).mean()))

    def start(self, number: int, rng: np.random.Generator) -> Values:
        """The subjects above some quantile form one class, or at times those far from one do."""
        study = self.study
        standard = study.standardised
        planned = number < len(UPPER_SHARES)
        mix = np.ones(len(study.values)) if planned else rng.exponential(size=len(study.values))
        score = standard @ (study.signs * mix)
        if not planned and rng.random() < 0.4:
            score = rng.choice([-1, 1]) * np.abs(score - rng.choice(score))
        share = UPPER_SHARES[number] if planned else rng.beta(0.7, 0.7)
        order = np.argsort(score, kind="stable")
        cut = score[order][np.argmax(study.counts[order].cumsum() >= (1 - share) * study.subjects)]
        upper = np.where(study.truth == MISSING, (np.sign(score - cut) + 1) / 2, study.truth)

        parameters: Parameters = {name: np.empty((2, len(study.values))) for name in ("mean", "sd")}
        for d, belongs in enumerate((1 - upper, upper)):
            weights = (study.counts * belongs)[:, None] * (study.status != ABSENT) + 1e-9
            mean = np.average(standard, axis=0, weights=weights)
            variance = np.average((standard - mean) ** 2, axis=0, weights=weights)
            parameters["mean"][d] = study.scale.centre + study.scale.spread * mean
            parameters["sd"][d] = study.scale.spread * np.sqrt(
                variance + 1 / (1 + weights.sum(axis=0))
            )
        parameters |= dict.fromkeys(ACCURACY, np.full(len(study.tests), 0.8))
        parameters["coefficients"] = np.eye(study.basis.shape[1])[0] * logit(
            np.clip(share, 0.01, 0.99)
        )
        return super().start(number, rng) | self._values(parameters)

    def extra_start(self, mode: Values, rng: np.random.Generator) -> Values:
        fresh = self.start(len(UPPER_SHARES), rng)
        if rng.random() < 0.5:
            return fresh
        # A lesser class, put on one subject.
        state = rng.integers(len(fresh["standard_mean"]))
        fresh["standard_mean"][:] = 0
        fresh["standard_mean"][state] = rng.choice(self.study.standardised)
        fresh["standard_log_scale"][:] = 0
        if not self.study.shares_spread:
            fresh["standard_log_scale"][state] = rng.uniform(-2, -0.3)
        return fresh

    def _values(self, parameters: Parameters) -> Values:
        """The variables of the values, the prevalence and the accuracies, at some parameters."""
        parts = self.parts
        normal = parts.blocks[0]
        assert isinstance(normal, NormalValues)
        assert isinstance(parts.classes, Prevalence)
        assert parts.accuracy
        values = normal.values(parameters) | parts.classes.values(parameters["coefficients"])
        accuracy = {name: parameters[name].clip(0.02, 0.98) for name in ACCURACY}
        return values | parts.accuracy.values(accuracy)

    def oriented(self, parameters: Parameters) -> Parameters | None:
        study = self.study
        if spikes.is_spike(study, parameters, study.prevalence(parameters).item()):
            return None
        if not study.is_backwards(parameters):
            return parameters
        return study.mirrored(parameters) if study.symmetric else None

    def chain_starts(self, seed: int) -> Callable[[np.random.Generator], Values]:
        """About this model's own interior mode, since a chain from far off may find a spike."""
        try:
            self._peak = self._peak or find_mode(self, True, seed)
            centre = self._peak.parameters
        except InputError:
            centre = self.parameters(self.start(0, np.random.default_rng(0)))

        def scattered(rng: np.random.Generator) -> Values:
            shift, stretch = rng.uniform(-0.4, 0.4, (2, *centre["sd"].shape))
            coefficients = centre["coefficients"] + rng.uniform(
                -0.4, 0.4, len(centre["coefficients"])
            )
            moved = {
                "mean": centre["mean"] + shift * centre["sd"],
                "sd": centre["sd"] * np.exp(stretch),
            }
            moved |= {"coefficients": coefficients, "correlation": 0.9 * centre["correlation"]}
            return MixtureModel.start(self, 1, rng) | self._values(centre | moved)

        return scattered

    def cautions(self, values: Values, seed: int) -> list[Notice]:
        study = self.study
        middle = {name: np.median(draws, axis=0) for name, draws in self.parameters(values).items()}
        if spikes.has_collapsed(study, middle):
            raise InputError(self.refusal)

        def mode(other: Continuous) -> Fit:
            model = ContinuousModel(other, {})
            model.backend = self.backend
            return find_mode(model, True, seed)

        def highest(other: Continuous) -> float:
            return mode(other).log_likelihood

        if study.single:
            return []
        estimate = self._peak.parameters if self._peak else middle
        notices = outlier_warnings(study, estimate, lambda other: mode(other).parameters)
        if self._peak is None:
            message = (
                "The data show no second normal class: from every start, the search for a mode "
                "ended with one class collapsed onto a few values, or at the wrong end of the "
                "scale."
            )
            return [*notices, Notice("no-second-class", message, ADVICE)]
        if study.may_be_single:
            one = highest(study.with_model(single=True))
            notices += second_class_warnings(study, self._peak.log_likelihood, one, highest)
        return notices

    def tables(self, posterior: Posterior) -> dict[str, pd.DataFrame]:
        study = self.study
        if study.single:
            return {}

        def band(curve: Curve) -> Array:
            return np.array(list(posterior.summarise(curve.linked(posterior.parameters)).values()))

        subjects = study.by_row(posterior.class_probability[:, 1])
        return {"subjects": subjects} | super().tables(posterior) | curve_tables(study, band)


specification = ContinuousModel
