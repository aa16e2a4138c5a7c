"""One study, taken through what a user does."""

import json
import signal
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from itertools import chain
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd

from goldless import comparison, mcem, studies
from goldless.comparison.fit_checks import check_fit
from goldless.comparison.reporting.exports import FORMATS
from goldless.comparison.results.comparison import Result
from goldless.mcem import finishing
from goldless.mcem.intervals.table import with_intervals
from goldless.studies.registry import reader
from goldless.studies.results.storage import data_hash

from . import analyses, series, uses
from .case import pick
from .claims import false_claims
from .gate import Record
from .scores import malformed, scores

# These steps cost more than a search for the maximum, so each takes one study in so many. The
# numbers share no factor, so every mix occurs.
TURNS = {
    "compare": 4,
    "check": 3,
    "every interval": 7,
    "draw": 11,
    "published": 13,
    "use": 17,
    "choose": 19,
    "script": 23,
    "priors": 29,
    "run": 31,
    "size": 61,
    "pytensor": 67,
}
OTHER_INTERVALS = 2
# Half the usual chains, as in a coverage study.
SAMPLER = {"chains": 2, "tune": 400, "cores": 1}
MOST_SECONDS = 600
INTERVALS = {"default": 88, "louis": 6, "bootstrap-percentile": 2, "bootstrap-normal": 2, "none": 2}
MEASURED_ALONE = ("confidence", "credible", "fit")


class Route(NamedTuple):
    """What is done with each study.

    Attributes
    ----------
    every_step
        Whether no step waits for its turn.
    only
        Some of `MEASURED_ALONE`. They are measured on every study, and no other step is taken.
    seconds
        After so long, a study is stopped.
    """

    every_step: bool = False
    only: tuple[str, ...] = ()
    seconds: int = MOST_SECONDS


class TooSlowError(BaseException):
    """The study ran out of time. No handler in the library may take this for its own."""


def _out_of_time(_: int, frame: FrameType | None) -> None:
    # Compiled code calls Python to wrap its results, and an exception there kills the process.
    if frame and frame.f_globals.get("__name__", "").startswith(("numba", "namedtuple_")):
        signal.alarm(1)
    else:
        raise TooSlowError


class Journey:
    """The study of this `name` in the sweep with this `seed`."""

    def __init__(self, seed: int, name: str, folder: Path, route: Route) -> None:
        self.number, self.folder, self.route = series.number_of(name), folder, route
        self.case, self.rng = series.draw(seed, name)
        due = {step for step, turn in TURNS.items() if route.every_step or self.number % turn == 0}
        self.steps = set() if route.only else due
        if census := self.case.keywords.get("standardise"):
            self.case.keywords["standardise"] = str(folder / "census.csv")
            pd.DataFrame(census).to_csv(folder / "census.csv", index=False)
        self.path = folder / pick({"study.csv": 8, "study.tsv": 1, "study.xlsx": 1}, self.rng)
        if len(self.case.data) > 5000:  # Writing a large spreadsheet would be most of the work.
            self.path = folder / "study.csv"
        self.options = {"interval": pick(INTERVALS, self.rng)}
        if route.only:
            self.options["interval"] = "default" if "confidence" in route.only else "none"
        if self.options["interval"].startswith("bootstrap"):
            self.options["resamples"] = 50
        self.options["e_step"] = None
        if self.case.design not in ("ordinal-raters", "expert-panel") and self.rng.random() < 0.1:
            self.options["e_step"] = "exact"
        self.format = str(self.rng.choice(FORMATS))
        self.wanted: np.ndarray | None = None
        self.judged = pd.Index([])  # The quantities whose confidence intervals were worked out.
        self.record: Record = {
            "name": name,
            "design": self.case.design,
            "kinds": self.case.kinds,
            "steps": sorted(self.steps),
            "seconds": {},
            "faults": [],
        }

    def run(self) -> Record:
        """What happened, as plain JSON values."""
        signal.signal(signal.SIGALRM, _out_of_time)
        signal.alarm(self.route.seconds)
        try:
            with warnings.catch_warnings(action="ignore", category=studies.GoldlessWarning):
                self._travel()
        except TooSlowError:
            self._fault("too slow", f"It was stopped after {self.route.seconds} seconds.")
        finally:
            signal.alarm(0)
        return self.record

    def _fault(self, kind: str, detail: str) -> None:
        self.record["faults"].append({"kind": kind, "detail": detail})

    @contextmanager
    def _step(self, name: str, may_refuse: bool = False) -> Iterator[None]:
        """Time a step, and record what stopped it."""
        started = time.perf_counter()
        try:
            yield
        except studies.InputError as error:
            if may_refuse:
                self.record.setdefault("refused", {})[name] = str(error)
            else:
                self._fault("false refusal", f"{name}: {error}")
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)
            ours = [frame for frame in place if "site-packages" not in frame.filename][-1]
            self._fault("crash", f"{name}: {error!r} in {Path(ours.filename).name}:{ours.lineno}")
            self.record["traceback"] = traceback.format_exc()
        finally:
            self.record["seconds"][name] = round(time.perf_counter() - started, 3)

    def _travel(self) -> None:
        case, study, mle, result = self.case, None, None, None
        self._write()
        with self._step("read", case.thin):
            study = reader(case.design)(self.path, **case.keywords)
            if "use" in self.steps:
                own = np.random.default_rng(self.number)
                case.keywords |= uses.extra_options(case, study, own)
                study = reader(case.design)(self.path, **case.keywords)
        if study is None:
            return
        if self.route.only:
            self._measure_alone(study)
            return
        with self._step("mcem", case.thin or not case.identified):
            result = mle = self._fit(study)
            self._score("confidence", mle, counted=self.options["interval"] == "default")
        if "compare" in self.steps and (mle or (case.priors and study.refusal())):
            with self._step("compare", may_refuse=mle is None and case.identified):
                result = self._compare(study, mle)
        elif mle and "check" in self.steps:
            with self._step("check"):
                self.record["fit"] = check_fit(mle, None, self.number).status
        if result is None:
            return
        with self._step("report"):
            self._report(result)
        with self._step("save"):
            self._save(result)
        if "draw" in self.steps:
            with self._step("draw"):
                comparison.report(result, self.folder / "report.html")
                comparison.export(result, self.folder / "export", formats=self.format)
        if "use" in self.steps:
            with self._step("use"):
                self._use(result)
        if mle and "published" in self.steps:
            with self._step("published", may_refuse=not self.case.as_in_paper):
                self._run_published(mle)
        if mle and "choose" in self.steps and len(study.alternatives()) > 1:
            with self._step("choose"):
                _show(comparison.choose(study, loo=False, seed=self.number))
        if mle and "priors" in self.steps:
            with self._step("priors"):
                self._vary_priors(mle)
        if mle and "script" in self.steps:
            with self._step("script", may_refuse=True):
                self._run_script(study)
        if mle and "run" in self.steps:
            with self._step("run"):
                self._run_analysis(mle)
        if mle and "pytensor" in self.steps:
            with self._step("pytensor"):
                self._compare_back_ends(study)
        if mle and "size" in self.steps:
            self._size(mle)

    def _measure_alone(self, study: studies.Study) -> None:
        """The default intervals or the fit check, from no more fits than they need."""
        case, only, mle = self.case, self.route.only, None
        if "confidence" in only or "fit" in only:
            with self._step("mcem", case.thin or not case.identified):
                mle = self._fit(study)
                self._score("confidence", mle, counted="confidence" in only)
        if mle and "fit" in only:
            with self._step("check"):
                self.record["fit"] = check_fit(mle, None, self.number).status
        if "credible" in only and case.identified:
            from goldless import models

            with self._step("pymc", case.thin):
                self._score("credible", models.fit(study, seed=self.number, **SAMPLER), True)

    def _write(self) -> None:
        data = self.case.data
        if self.path.suffix == ".xlsx":
            data.to_excel(self.path, index=False)
        else:
            data.to_csv(self.path, index=False, sep="\t" if self.path.suffix == ".tsv" else ",")

    def _fit(self, study: studies.Study) -> studies.Fit:
        """Out of turn, only the headline quantities and a few others get a costly interval."""
        if "every interval" not in self.steps:
            others = self.rng.choice(
                list(study.quantities), OTHER_INTERVALS * (not self.route.only)
            )
            names = [*study.headline, *others]
            self.wanted = np.flatnonzero(np.isin(list(study.quantities), names))
        with self._only_wanted_intervals():
            fit = mcem.fit(study, seed=self.number, workers=1, **self.options)
        self.judged = fit.estimates.index[slice(None) if self.wanted is None else self.wanted]
        return fit

    def _only_wanted_intervals(self) -> AbstractContextManager[object]:
        return patch.object(
            finishing, "with_intervals", partial(with_intervals, wanted=self.wanted)
        )

    def _compare(self, study: studies.Study, mle: studies.Fit | None) -> comparison.Comparison:
        from goldless import models

        posterior = models.fit(study, seed=self.number, priors=self.case.priors, **SAMPLER)
        # A prior that the sweep makes up would decide the coverage, so only defaults count.
        self._score("credible", posterior, counted=not self.case.priors)
        with self._only_wanted_intervals():  # A longer search works them out again.
            result = comparison.compare(mle, posterior)
        self.record |= {"verdict": result.verdict, "fit": result.fit_check.status}
        self.record["warnings"] = sorted({notice.code for notice in result.warnings})
        if result.verdict == "disagree":
            self._fault("disagree", result.explanation)
        return result

    def _use(self, result: Result) -> None:
        rng = np.random.default_rng(self.number)
        for fault in chain(
            uses.check_faults(result), uses.prediction_faults(self.case, result, rng)
        ):
            self._fault("false sentence", fault)

    def _run_published(self, mle: studies.Fit) -> None:
        """A short run of the paper's algorithm, which must say truly whether it got there."""
        options = {"algorithm": "published", "interval": "none", "iterations": 60}
        if self.case.design in ("ordinal-raters", "expert-panel"):
            options["mc_size"] = 40
        fit = mcem.fit(mle.study, seed=self.number, **options)
        error = np.hypot(fit.log_likelihood_error, mle.log_likelihood_error)
        if fit.converged and mle.log_likelihood - fit.log_likelihood > 0.1 + 4 * error:
            self._fault(
                "false sentence", "The published algorithm claims a maximum that it missed."
            )
        self._report(fit)
        self._save(fit)

    def _vary_priors(self, mle: studies.Fit) -> None:
        """Put a prior on one thing, under either default, and refit under others."""
        from goldless import models

        from .priors import any_prior

        options = any_prior(mle.study, np.random.default_rng(self.number))
        posterior = models.fit(mle.study, seed=self.number, draws=200, **options, **SAMPLER)
        result = comparison.compare(mle, posterior, vary_priors=True)
        self._report(result)
        self._save(result)

    def _run_script(self, study: studies.Study) -> None:
        """The study's script must give our posterior. Half have a prior that the sweep makes up."""
        from goldless import models

        from . import scripts
        from .priors import any_prior

        rng = np.random.default_rng(self.number)
        language = pick({"jags": 3 * scripts.has_jags(), "pymc": 1}, rng)
        options = any_prior(study, rng) if rng.random() < 0.5 else {"priors": self.case.priors}
        posterior = models.fit(study, seed=self.number, **options, **SAMPLER)
        self.record["script"] = {"language": language, "outcome": "refused"}
        outcome, detail = scripts.outcome(posterior, language, self.folder / "script")
        self.record["script"]["outcome"] = outcome
        if outcome == scripts.DIFFERENT:
            self._fault("disagree", f"The {language} script: {detail}")

    def _run_analysis(self, mle: studies.Fit) -> None:
        rng = np.random.default_rng(self.number)
        analysis = analyses.described(self.case, self.path, self.number, rng)
        if self.options["e_step"]:
            analysis["e_step"] = self.options["e_step"]
        for fault in analyses.run_faults(analysis, mle, self.folder / "analysis"):
            self._fault("disagree", fault)

    def _compare_back_ends(self, study: studies.Study) -> None:
        """From the same starts, the tape and PyTensor must reach the same mode."""
        from goldless import models

        tape, theirs = (
            models.mode(study, seed=self.number, backend=name) for name in ("tape", "pytensor")
        )
        error = np.hypot(tape.log_likelihood_error, theirs.log_likelihood_error)
        if abs(tape.log_likelihood - theirs.log_likelihood) > 0.05 + 4 * error:
            self._fault("disagree", "The tape and PyTensor reach different modes.")

    def _score(self, school: str, fit: studies.Fit, counted: bool) -> None:
        """Whether the fit converged, how its intervals did, and any that is malformed."""
        self.record.setdefault("converged", {})[fit.engine] = bool(fit.converged)
        if counted:
            self.record[school] = scores(self.case, fit)
        judged = fit.estimates.index if fit.engine == "pymc" else self.judged
        for kind, detail in malformed(self.case, fit, judged):
            self._fault(kind, detail)

    def _report(self, result: Result) -> None:
        _show(result)
        for claim in false_claims(result):
            self._fault("false sentence", claim)

    def _save(self, result: Result) -> None:
        result.save(self.folder / "result.goldless")
        loaded = comparison.load(self.folder / "result.goldless")
        if _show(loaded) != _show(result) or data_hash(loaded.study) != data_hash(result.study):
            raise AssertionError("The result changed between saving and loading.")

    def _size(self, mle: studies.Fit) -> None:
        """Plan a study with an interval a little shorter than this one's."""
        study = mle.study
        name = next(n for n in study.headline if study.quantities[n] == "probability")
        estimates = mle.estimates
        target = float(np.nan_to_num(1.6 * estimates["se"][name], nan=0.1).clip(0.02, 0.2))
        with self._step("size", may_refuse=estimates["estimate"][study.headline].isna().any()):
            plan = comparison.size(
                mle, estimand=name, half_width=target, replicates=10, seed=self.number, workers=1
            )
            _show(plan)
            comparison.report(plan)


def _show(result: Any) -> tuple[str, str]:
    """What the terminal gets, and what --json does."""
    return str(result), json.dumps(result.to_dict(), allow_nan=False)
