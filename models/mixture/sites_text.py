"""The priors of `sites` in words, and the level in a script."""

import numpy as np

from ...studies.quantities import names_of
from ..priors import Target
from ..priors.distributions import Uniform
from ..priors.given_text import scale_priors, write_prior
from ..priors.pooling_text import write_effects
from ..priors.reading import targets
from ..scripts.expressions import at, number
from .blocks.binary_text import BinaryText
from .part_text import Draft, Request

SITE_SD = 1.0
# A guess at what one subject says of the logit of an accuracy.
INFORMATION = 0.02


class SitesText(BinaryText):
    """Given a site's effects, its varying tests are a block of binary ones."""

    def __init__(self, request: Request) -> None:
        super().__init__(request, request.study.structure.sites)
        self.sd_names = names_of(self.study.site_sds)
        fixed = self.record.correlation is not None
        self.correlation_names = [] if fixed else names_of(self.study.site_correlations)

    def prior_targets(self) -> list[Target]:
        return [
            *targets(self.sd_names, "site_sd", "scale"),
            *targets(self.correlation_names, "site_correlation", "difference"),
        ]

    def default_priors(self) -> dict[str, str]:
        for_the_rest = self.priors.for_the_rest
        words = for_the_rest("site_sd", self.sd_names, f"HalfNormal({SITE_SD:g})")
        return words | for_the_rest("site_correlation", self.correlation_names, "Uniform(-1, 1)")

    def write_priors(self, draft: Draft) -> None:
        script = draft.script
        unit = self.record.unit[draft.patterns]
        index = script.axis("s", "site", self.record.names)
        code = script.codes(index, unit, draft.subject)
        information = INFORMATION * np.bincount(unit, self.structure.counts[draft.patterns])
        priors = scale_priors(self.priors, self.sd_names, SITE_SD)
        for n, test in enumerate(self.tests):
            script.explain(
                "A site's logit sensitivity and logit specificity are bivariate normal. The second "
                "is drawn given the first."
            )
            name = self.study.tests[test]
            sds = []
            for short, place in (("se", 2 * n), ("sp", 2 * n + 1)):
                sds.append(write_prior(script, f"sd_{short}_{name}", priors[place], start=0.7))
                script.report(sds[-1], self.sd_names[place])
            correlation = self._write_correlation(draft, n)
            se, sp = (f"logit({draft.central_accuracy[state, test]})" for state in (1, 0))
            first = write_effects(script, f"logit_se_{name}", se, sds[0], index, information)
            mean = f"{sp} + {correlation} * {sds[1]} / {sds[0]} * ({first} - {se})"
            if self.record.correlation in (-1, 1):
                second = script.let(f"logit_sp_{name}", mean)
            else:
                sd = f"{sds[1]} * sqrt(1 - {correlation} ** 2)" if correlation != "(0)" else sds[1]
                second = write_effects(script, f"logit_sp_{name}", mean, sd, index, information)
            for state, short, own, median in ((1, "se", first, se), (0, "sp", second, sp)):
                accuracy = draft.accuracy[state, test]
                if script.indices_of(accuracy):  # It has covariates too.
                    own = f"{at(own, {index: code})} + logit({accuracy}) - {median}"
                at_site = script.let(f"site_{short}_{name}", f"ilogit({own})")
                draft.accuracy[state, test] = at(at_site, {index: code})

    def _write_correlation(self, draft: Draft, n: int) -> str:
        if self.record.correlation is not None:
            return f"({number(self.record.correlation)})"
        name = self.correlation_names[n]
        called = f"correlation_{self.study.tests[self.tests[n]]}"
        correlation = write_prior(draft.script, called, self.priors.get(name, Uniform(-1, 1)))
        draft.script.report(correlation, name)
        return correlation


part = SitesText
