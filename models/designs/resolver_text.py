"""The resolver model's priors in words, and its script."""

from typing import Any

import numpy as np

from ...studies.designs.resolver.study import Resolver
from ...studies.errors import InputError
from ...studies.study import Array
from ..priors import Priors, Stated, Target
from ..priors.distributions import Beta
from ..priors.given_text import write_dirichlet, write_each, write_prior, write_rows, write_softmax
from ..priors.pooling_text import spread_in_words, write_members, write_spread
from ..priors.reading import targets, with_entries
from ..priors.stated import SECOND
from ..scripts.expressions import at, number
from ..scripts.script import Script
from ..text import ModelText

# On the log scale: the SD of the strata's sizes, and the typical SDs between their odds of
# disease and between their accuracies.
SIZE_SD = 2.0
RISK_SPREAD = 1.0
ACCURACY_SPREAD = 0.3
# A uniform prior on each cell's rate puts an imaginary case among the few double negatives that
# were resolved, which overstates a rare disease. docs/coverage.md has the trial of both priors.
JEFFREYS = Beta(0.5, 0.5)
STRATA_IN_WORDS = (
    f"pooled, with log sizes that are Normal(0, {SIZE_SD:g}), log odds of disease that are "
    f"normal and have {spread_in_words(RISK_SPREAD)}, "
    "and log shares of each cell within a class that have "
    f"{spread_in_words(ACCURACY_SPREAD)}"
)


def rate_names(study: Resolver) -> list[str]:
    """What the prior of each cell's disease rate, over all strata, is called."""
    return [f"p_disease[{cell}]" for cell in study.signs]


def share_target(study: Resolver) -> Target:
    """The cells' shares, over all strata."""
    return Target("share", "share", "shares", tuple(f"share[{cell}]" for cell in study.signs))


def typical_sizes(study: Resolver) -> Array:
    """A guess at the specimens (state, cell) in one stratum."""
    count = len(study.strata)
    specimens, resolved, positive = (
        counts.reshape(count, -1).sum(axis=0)
        for counts in (study.specimens, study.resolved, study.positive)
    )
    rate = (positive + 0.5) / (resolved + 1)
    return np.asarray(specimens / count * np.stack([1 - rate, rate]))


class ResolverText(ModelText[Resolver]):
    """With one stratum, or with strata that are pooled."""

    def __init__(self, study: Resolver, priors: Priors, *options: Any) -> None:
        super().__init__(study, priors, *options)
        if self.priors.pooled and self._has_default_rates:
            self.priors.usual = JEFFREYS

    @property
    def pools_strata(self) -> bool:
        """Whether there are strata, and the prior learns how alike they are."""
        return self.priors.pooled and len(self.study.strata) > 1

    @property
    def _has_default_rates(self) -> bool:
        """Whether some cell's rate of disease is left to Jeffreys's prior, under `pooled`."""
        all_given = self.priors.among(rate_names(self.study)).all()
        return self.priors.edition > SECOND and not (self.by_accuracy or all_given)

    @property
    def by_accuracy(self) -> bool:
        """Whether the priors are on the prevalence and the accuracies, and not on the cells."""
        return self.priors.name_any(self.study.headline)

    def prior_targets(self) -> list[Target]:
        study = self.study
        reported = [Target("prevalence", "prevalence")]
        for family in ("sensitivity", "specificity"):
            reported += targets((f"{family}[{test}]" for test in study.tests), family)
        rates = targets(rate_names(study), "p_disease")
        return [*rates, *with_entries([share_target(study)]), *reported]

    def _read(self, priors: Priors) -> dict[str, Any]:
        chosen = Stated(super()._read(priors))
        shares = share_target(self.study)
        by_cell = [*rate_names(self.study), shares.name, *shares.entries]
        chosen.forbid_both(self.study.headline, by_cell)
        return chosen

    def can_pool(self) -> bool:
        return len(self.study.strata) > 1 or self._has_default_rates

    def uniform_names(self) -> list[str]:
        if self.priors.usual == JEFFREYS:
            return []
        return self.study.headline if self.by_accuracy else rate_names(self.study)

    def default_priors(self) -> dict[str, str]:
        study = self.study
        words: dict[str, str] = {}
        if self.priors.usual == JEFFREYS:
            words |= self.priors.for_the_rest("p_disease", rate_names(study), "Beta(0.5, 0.5)")
        if self.by_accuracy and len(study.tests) == 2:
            words["the chance that both tests are positive"] = "uniform between its bounds"
        if not self.by_accuracy and "share" not in self.priors:
            one_given = self.priors.name_any_row([share_target(study)])
            weights = ", ".join("1" * (len(study.signs) - one_given))
            words["the other cells' shares" if one_given else "share"] = f"Dirichlet({weights})"
        return words | ({"the strata": STRATA_IN_WORDS} if self.pools_strata else {})

    def write(self, script: Script) -> None:
        study = self.study
        script.row = "a cell of the table of results, with what the resolver found in it"
        cell = script.axis("i", "cell", study.cells)
        specimens = script.column("specimens", study.specimens, cell)
        resolved = script.column("resolved", study.resolved, cell)
        positive = script.column("resolver_positive", study.positive, cell)
        healthy, diseased = self._write_table(script, cell)

        script.explain("A specimen was found diseased, was found healthy, or was not resolved.")
        found = f"{positive} * log({diseased}) + ({resolved} - {positive}) * log({healthy})"
        script.add("results", f"{found} + ({specimens} - {resolved}) * log({diseased} + {healthy})")

        script.explain("The prevalence and the accuracies follow from the table.")
        prevalence = script.let("prevalence", f"sum({diseased}, {cell})")
        script.report(prevalence, "prevalence")
        calls = dict(zip(study.tests, study.positive_in, strict=True))
        calls |= {
            rule.name: 1 * rule.is_positive(study.positive_in.T) for rule in study.combinations
        }
        for test, values in calls.items():
            call = script.column(test, values, cell)
            se = script.let(f"se_{test}", f"sum({call} * {diseased}, {cell}) / {prevalence}")
            sp = script.let(
                f"sp_{test}", f"sum((1 - {call}) * {healthy}, {cell}) / (1 - {prevalence})"
            )
            script.report(se, f"sensitivity[{test}]")
            script.report(sp, f"specificity[{test}]")

    def _write_table(self, script: Script, cell: str) -> tuple[str, str]:
        """Each cell's chance of holding a healthy specimen, and a diseased one."""
        study = self.study
        signs = script.axis("k", "result", study.signs) if self.pools_strata else cell
        write = self._write_by_accuracy if self.by_accuracy else self._write_by_cell
        healthy, diseased = write(script, signs)
        return (
            self._write_strata(script, cell, signs, healthy, diseased)
            if self.pools_strata
            else (healthy, diseased)
        )

    def _write_by_cell(self, script: Script, signs: str) -> tuple[str, str]:
        study = self.study
        script.explain(
            "The cells' shares are Dirichlet, and each cell has its own chance of disease. The "
            "cells are in the order of the data's rows."
        )
        share = write_dirichlet(script, "share", "1", signs)
        rows: Any = {(): (share_target(study), range(len(study.signs)))}
        share = write_rows(script, "share", share, signs, rows, self.priors)
        rate = write_each(script, "p_disease", signs, self.priors.of(rate_names(study)))
        return script.let("healthy", f"{share} * (1 - {rate})"), script.let(
            "diseased", f"{share} * {rate}"
        )

    def _write_by_accuracy(self, script: Script, signs: str) -> tuple[str, str]:
        study = self.study
        script.explain("The priors are on the prevalence and the accuracies.")

        def stated(name: str, start: float | None) -> str:
            return write_prior(script, f"stated_{name}", *self.priors.of([name]), start=start)

        prevalence = stated("prevalence", None)
        rates = {
            "healthy": [f"(1 - {stated(f'specificity[{test}]', 0.8)})" for test in study.tests],
            "diseased": [stated(f"sensitivity[{test}]", 0.8) for test in study.tests],
        }
        script.explain(
            "In each class, the chance that two tests are both positive is uniform between "
            "its bounds."
        )
        table = []
        for (state, (index, *others)), share in zip(
            rates.items(), (f"(1 - {prevalence})", prevalence), strict=True
        ):
            cells = [index, f"1 - {index}"]
            for reference in others:
                place = script.sample(f"place_if_{state}", "Uniform(0, 1)")
                least = script.let(f"least_if_{state}", f"max({index} + {reference} - 1, 0)")
                both = script.let(
                    f"both_if_{state}", f"{least} + (min({index}, {reference}) - {least}) * {place}"
                )
                cells = [
                    both,
                    f"{index} - {both}",
                    f"{reference} - {both}",
                    f"1 - {index} - {reference} + {both}",
                ]
            table.append(
                script.let(state, f"{share} * {script.stack(f'cells_if_{state}', signs, cells)}")
            )
        return table[0], table[1]

    def _write_strata(self, script: Script, cell: str, signs: str, *table: str) -> tuple[str, str]:
        """The overall `table`, shared among strata that are alike but not the same."""
        study = self.study
        stratum = script.axis("s", "stratum", study.strata)
        of_stratum, of_signs = np.divmod(np.arange(len(study.cells)), len(study.signs))
        codes = {
            signs: script.codes(signs, of_signs, cell),
            stratum: script.codes(stratum, of_stratum, cell),
        }
        sizes = typical_sizes(study)
        script.explain(
            "The strata share out each cell of that table. They differ in size, in their log odds "
            "of disease, and a little in the tests' accuracy."
        )
        size = script.sample("log_size", f"Normal(0, {SIZE_SD:g})", stratum)
        risk_sd = write_spread(script, "risk_sd", RISK_SPREAD)
        accuracy_sd = write_spread(script, "accuracy_sd", ACCURACY_SPREAD)
        risk = write_members(script, "risk", "0", risk_sd, (stratum,), sizes.sum(axis=1).min())
        shared = []
        for state, name in enumerate(("healthy", "diseased")):
            mean = f"{size} + {number(state - sizes[1].sum() / sizes.sum(), 4)} * {risk}"
            logits = write_members(
                script,
                f"{name}_logit",
                mean,
                accuracy_sd,
                (signs,),
                sizes[state].max() * ACCURACY_SPREAD**2,
            )
            share = write_softmax(script, f"{name}_share", logits, stratum)
            shared.append(script.let(f"{name}_in_cell", at(f"{table[state]} * {share}", codes)))
        return shared[0], shared[1]


class StratifiedText(ResolverText):
    """Under uniform default priors, the strata share out the plain model's."""

    def uniform_names(self) -> list[str]:
        return []

    def default_priors(self) -> dict[str, str]:
        each = f"1/{len(self.study.strata)}"
        return {
            "share": f"Dirichlet, with {each} for each cell",
            "p_disease": f"Beta({each}, {each})",
        }

    def _write_table(self, script: Script, cell: str) -> tuple[str, str]:
        script.explain(
            "The strata share one uniform prior, so that its total weight stays the same."
        )
        each = number(1 / len(self.study.strata))
        share = write_dirichlet(script, "share", each, cell)
        rate = script.sample("p_disease", f"Beta({each}, {each})", cell)
        return script.let("healthy", f"{share} * (1 - {rate})"), script.let(
            "diseased", f"{share} * {rate}"
        )


def is_shared_out(study: Resolver, priors: Priors, pooled: bool) -> bool:
    """Whether the strata share out a uniform prior. One stratum is the plain model."""
    if pooled or len(study.strata) <= 1:
        return False
    if priors:
        raise InputError(
            "With --strata, --default-priors uniform shares one prior out evenly, and it cannot be "
            "set. Leave out --default-priors, or --prior."
        )
    return True


def text(study: Resolver, priors: Priors, pooled: bool, edition: int) -> ResolverText:
    """That of the study's model."""
    kind = StratifiedText if is_shared_out(study, priors, pooled) else ResolverText
    return kind(study, priors, pooled, edition)
