"""What the sampler and the mode finder need of the model of continuous results."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import expit, logit

from ....studies.designs.continuous import spikes
from ....studies.designs.continuous.curves import Curve, curve_tables
from ....studies.designs.continuous.study import Continuous
from ....studies.errors import InputError, Notice
from ....studies.mixture.scales import ABSENT, MOST_POWER
from ....studies.results.fit import Fit
from ....studies.study import MISSING, Array, Parameters
from ...inference.modes import find_mode
from ...inference.specification import Posterior, Specification, Values
from ...priors import Priors, Target
from ..latent_class import priors as of_tests
from ..latent_class.model import accuracy_prefix
from ..latent_class.prevalence import can_pool, populations
from ..screening.specification import ACCURACY
from . import priors as stated
from .likelihood import MixtureOfNormals
from .model import continuous, correlations, for_both, prior_names

# The shares of the subjects that the first starts put in the upper class.
UPPER_SHARES = (0.35, 0.1, 0.65, 0.9, 0.02, 0.98)


class ContinuousModel(Specification[Continuous]):
    """The free variables of `continuous`, and what they mean for the study."""

    # Where the classes overlap, prevalence, the means and the SDs trade off along a ridge.
    low_rank = True
    target_accept = 0.9
    most_starts = 150

    def __init__(self, study: Continuous, priors: Priors, *options: bool) -> None:
        super().__init__(study, priors, *options)
        self.prefix = accuracy_prefix(study)
        self.refusal = spikes.no_maximum(study)
        self.mode_starts = 1 if study.single else 10
        probabilities = (*(self.prefix + name for name in ACCURACY), "prevalence", "positive_rate")
        self.supports = {
            "partial_correlation": (-1.0, 1.0),
            "power": (-MOST_POWER, MOST_POWER),
            **dict.fromkeys(probabilities, (0.0, 1.0)),
        }
        self._peak: Fit | None = None

    def build(self) -> pm.Model:
        return continuous(self.study, self.priors)

    @cached_property
    def likelihood(self) -> MixtureOfNormals:
        return MixtureOfNormals(self.study)

    def _read(self, priors: Priors) -> dict[str, Any]:
        return of_tests.read(self.study, priors, self.prior_targets())

    def prior_targets(self) -> list[Target]:
        return stated.prior_targets(self.study)

    def uniform_names(self) -> list[str]:
        return [] if self.study.single else of_tests.uniform_names(self.study, self.priors)

    def default_priors(self) -> dict[str, str]:
        return stated.defaults_in_words(self.study, self.priors)

    def can_pool(self) -> bool:
        return not self.study.single and can_pool(self.study, self.priors)

    def start(self, number: int, rng: np.random.Generator) -> Values:
        """The subjects above some quantile form one class, or at times those far from one do."""
        study = self.study
        standard = study.standardised
        planned = number < len(UPPER_SHARES)
        mix = np.ones(len(study.values)) if planned else rng.exponential(size=len(study.values))
        score = study.sign * standard @ mix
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
        parameters["correlation"] = np.zeros((2, len(study.value_pairs)))
        return self._values(parameters | {"power": np.full(len(study.values), 0.05)})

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
        """The inverse of `parameters`, with a value for each variable that a prior adds."""
        study = self.study
        scale = study.scale
        states = slice(1 if study.single else 2)
        spreads = slice(1 if study.shares_spread else 2)
        mean = parameters["mean"][states] / scale.spread
        sd = parameters["sd"][spreads] / scale.spread
        values = {
            "standard_mean": mean - scale.centre / scale.spread,
            "standard_log_scale": np.log(sd),
        }
        given = {"standard_mean": mean, "standard_log_scale": sd}
        if study.value_pairs:
            root = np.linalg.cholesky(study.covariance(parameters))[spreads]
            left = np.sqrt((root**2)[..., ::-1].cumsum(axis=-1)[..., ::-1].clip(1e-300))
            first, second = np.array(study.value_pairs).T
            given["partial_correlation"] = (root / left)[:, second, first]
            values["partial_correlation"] = given["partial_correlation"]
        if scale.has_power:
            given["power"] = values["power"] = parameters["power"]
        for name, entries in given.items():
            if (chosen := self.priors.among(prior_names(study)[name])).any():
                values[f"given_{name}"] = entries.ravel()[chosen]

        if study.single:
            return values | ({"positive_rate": parameters["sensitivity"]} if study.tests else {})
        if study.tests:
            values |= {self.prefix + name: parameters[name].clip(0.02, 0.98) for name in ACCURACY}
        if groups := populations(study):
            log_odds = np.array(list(groups.values())) @ parameters["coefficients"]
            return values | {"prevalence": expit(log_odds.clip(-8, 8))}
        return values | {"coefficients": parameters["coefficients"].clip(-6, 6)}

    def parameters(self, values: Values) -> Parameters:
        study = self.study
        scale = study.scale
        batch = values["standard_log_scale"].shape[:-2]
        sd = np.exp(for_both(values["standard_log_scale"]).clip(np.log(spikes.LEAST_SD), 100))
        parameters = {
            "mean": scale.centre + scale.spread * for_both(values["standard_mean"]),
            "sd": scale.spread * sd,
            "correlation": np.empty((*batch, 2, 0)),
            "coefficients": values.get("coefficients", np.zeros((*batch, study.basis.shape[1]))),
        }
        if study.value_pairs:
            partial = for_both(values["partial_correlation"])
            parameters["correlation"] = correlations(partial, study.value_pairs, np)
        if scale.has_power:
            parameters["power"] = values["power"]
        rate = values.get("positive_rate", np.empty((*batch, 0)))
        for name, known, alone in zip(ACCURACY, study.fixed, (rate, 1 - rate), strict=True):
            parameters[name] = np.where(
                np.isnan(known), values.get(self.prefix + name, alone), known
            )
        if "prevalence" in values:
            basis = np.array(list(populations(study).values()))
            parameters["coefficients"] = logit(values["prevalence"]) @ np.linalg.inv(basis).T
        return parameters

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
            correlation = 0.9 * centre["correlation"]
            return self._values(
                centre | moved | {"coefficients": coefficients, "correlation": correlation}
            )

        return scattered

    def cautions(self, values: Values, seed: int) -> list[Notice]:
        study = self.study
        middle = {name: np.median(draws, axis=0) for name, draws in self.parameters(values).items()}
        if not study.shares_spread and spikes.on_a_heap(study, middle):
            raise InputError(self.refusal)
        if self._peak is None:
            return [Notice("no-second-class", self.refusal)]
        if study.single or not study.may_be_single:
            return []
        one = ContinuousModel(study.with_model(study.scale.transform, "equal", single=True), {})
        one.backend = self.backend
        gain = self._peak.log_likelihood - find_mode(one, True, seed).log_likelihood
        return [] if spikes.shows_second_class(study, gain) else [spikes.NO_SECOND_CLASS]

    def tables(self, posterior: Posterior) -> dict[str, pd.DataFrame]:
        study = self.study
        if study.single:
            return {}

        def band(curve: Curve) -> Array:
            return np.array(list(posterior.summarise(curve.linked(posterior.parameters)).values()))

        subjects = study.by_row(posterior.class_probability[:, 1])
        return {"subjects": subjects} | curve_tables(study, band)
