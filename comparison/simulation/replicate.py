"""One simulated study, fitted by every method."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...mcem.engine.parallel import Pool, stream
from ...mcem.intervals.bootstrap import bootstrap
from ...mcem.intervals.table import BOOTSTRAPS, with_intervals
from ...mcem.maximum import CRITERIA, Maximum, find_maximum, make_estimator
from ...studies.errors import InputError
from ...studies.results.fit import COLUMNS, Fit, strict_json
from ...studies.results.storage import data_hash
from ...studies.simulators.scenarios import FittedScenario, Scenario
from ...studies.study import Study
from ..verdict import judge

CREDIBLE = "credible"
# Each use has its own stream, so adding a method changes no other method's result.
DATA, SEARCH, BOOTSTRAP, POSTERIOR, MODE, SELECTION = range(6)
Record = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Everything but its number that decides a replicate's result."""

    scenario: Scenario | FittedScenario
    methods: tuple[str, ...]
    verdicts: bool
    seed: int
    level: float
    resamples: int | None
    priors: dict[str, Any]
    default_priors: str

    def __call__(self, number: int) -> Record:
        """Run a replicate. Its record is plain JSON."""
        return _Replicate(self, number).run()


class _Replicate:
    def __init__(self, plan: Plan, number: int) -> None:
        self.plan = plan
        self.number = number
        self.record: Record = {"replicate": number, "rows": [], "errors": {}}
        self.truth: dict[str, float] = {}

    def _stream(self, *use: int) -> np.random.Generator:
        return stream(self.plan.seed, self.number, *use)

    def _seed(self, use: int) -> int:
        return int(self._stream(use).integers(2**31))

    @contextmanager
    def _attempt(self, *parts: str) -> Iterator[None]:
        """A refusal or a numerical failure is a result to count, not a reason to stop."""
        try:
            yield
        except (InputError, ArithmeticError, np.linalg.LinAlgError) as error:
            self.record["errors"] |= dict.fromkeys(parts, str(error))

    def _add(self, method: str, estimates: pd.DataFrame, converged: bool) -> None:
        for name in [name for name in self.truth if name in estimates.index]:
            row = [name, method, self.truth[name], *estimates.loc[name, COLUMNS], converged]
            self.record["rows"].append(strict_json(row))

    def run(self) -> Record:
        plan = self.plan
        with self._attempt(*plan.methods):
            study, truth = plan.scenario.draw(self._stream(DATA))
            self.truth = {name: truth[name] for name in study.headline if name in truth}
            frequentist = [method for method in plan.methods if method != CREDIBLE]
            maximum = None
            with self._attempt(*frequentist):
                if frequentist or plan.verdicts:
                    maximum = find_maximum(make_estimator(study), self._stream(SEARCH))
                    self._intervals(maximum, frequentist)
                    with self._attempt("verdict"):
                        self._verdict(maximum)
            if CREDIBLE in plan.methods:
                with self._attempt(CREDIBLE):
                    self._credible(study)
            if plan.scenario.selection:
                with self._attempt("selection"):
                    self._select(study, maximum)
        return self.record

    def _intervals(self, maximum: Maximum, methods: list[str]) -> None:
        estimator = maximum.estimator
        limits = maximum.limits(self.plan.level)
        refits = None
        if set(methods) & set(BOOTSTRAPS):
            total = self.plan.resamples or estimator.default_resamples
            resample = estimator.resampler(maximum.solution)
            refits, _ = bootstrap(resample, total, self._seed(BOOTSTRAP), Pool(1))
            self.record["refits_failed"] = total - len(refits)
        wanted = estimator.study._headline_positions
        for method in methods:
            estimates = with_intervals(limits, method, refits=refits, wanted=wanted)
            self._add(method, estimates, maximum.converged)
        if (biased := estimator.comparators(self.plan.level)) is not None:
            for method, estimates in biased.groupby("method", sort=False):
                self._add(f"biased: {method}", estimates.set_index("name"), True)

    def _verdict(self, maximum: Maximum) -> None:
        if not self.plan.verdicts:
            return
        from ...models.inference.modes import find_mode
        from ...models.inference.specification import specify

        solution = maximum.solution
        study = maximum.estimator.study
        estimates = with_intervals(maximum.limits(self.plan.level), "none")
        mle = Fit(
            study=study,
            engine="mcem",
            estimates=estimates.assign(ambiguity=solution.ambiguity),
            log_likelihood=solution.log_likelihood,
            log_likelihood_error=solution.log_likelihood_error,
            converged=maximum.converged,
            warnings=solution.warnings,
            settings={"gap": maximum.runs[0].steps[-1].gap},
            versions={},
            parameters=solution.parameters,
        )
        self.record["verdict"] = judge(
            mle, find_mode(specify(study), True, self._seed(MODE))
        ).verdict

    def _credible(self, study: Study) -> None:
        from ...models.fitting import identification_warnings
        from ...models.inference.sampling import Effort, sample
        from ...models.inference.specification import specify

        specification = specify(study, self.plan.priors, self.plan.default_priors)
        identification_warnings(specification)
        effort = Effort(draws=1000, tune=400, chains=2, target_accept=specification.target_accept)
        found = sample(specification, effort, self._seed(POSTERIOR), self.plan.level, cores=1)
        self._add(CREDIBLE, found.estimates, found.converged)

    def _select(self, study: Study, fitted: Maximum | None) -> None:
        """As in the papers, the choice is between all effects normal and all of them mixtures."""
        first, *_, last = study.alternatives().items()
        criteria = pd.DataFrame()
        for n, (label, model) in enumerate((first, last)):
            known = fitted if data_hash(model) == data_hash(study) else None
            maximum = known or find_maximum(make_estimator(model), self._stream(SELECTION, n))
            criteria[label] = pd.Series(maximum.criteria)
        self.record["selected"] = {
            name: criteria.loc[name].idxmin() for name in CRITERIA if name in criteria.index
        }
