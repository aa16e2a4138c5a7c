"""The priors of the block `shared_effect` in words, and the block in a script."""

from typing import Any

from ...averages_text import write_nodes
from ...grids import subject_grid
from ...priors import Target
from ...priors.given_text import scale_priors, write_prior
from ...priors.reading import targets
from ...scripts.expressions import product
from ...text import RESOLUTION
from ..accuracy_text import SHORT
from ..part_text import Draft, Request
from .binary_text import BinaryText, if_independent, right_and_wrong

SIGMA_SD = 1.0


class SharedEffectText(BinaryText):
    """The record's `loading` says which entry of `sigma` acts on each test in each class."""

    def __init__(self, request: Request, *records: Any) -> None:
        super().__init__(request, *records)
        self.names = self.study.sigma_names

    def prior_targets(self) -> list[Target]:
        return targets(self.names, "sigma", "scale")

    def default_priors(self) -> dict[str, str]:
        return self.priors.for_the_rest("sigma", self.names, f"HalfNormal({SIGMA_SD:g})")

    def write_priors(self, draft: Draft) -> None:
        script = draft.script
        script.explain(
            "Some tests share a normal subject effect, which is integrated out on a grid. The "
            "square root makes each accuracy the mean over that effect."
        )
        sigmas = []
        for name, prior in zip(
            self.names, scale_priors(self.priors, self.names, SIGMA_SD), strict=True
        ):
            sigmas.append(write_prior(script, name, prior, start=0.7))
            script.report(sigmas[-1], name)
        nodes = subject_grid(1.5 * RESOLUTION, len(self.every_test.test_of))
        effect, self._weights = write_nodes(script, "effect", nodes)
        # By class and test, the chances of a right result and of a wrong one at each node.
        self._chances = {}
        for state in (1, 0):
            for test, loading in zip(self.tests, self.record.loading[state], strict=True):
                if self.every_test.fixed[1 - state, test] == 1:
                    continue
                name = f"{SHORT[state]}_{self.study.tests[test]}"
                sigma = sigmas[loading.argmax()]
                intercept = f"probit({draft.accuracy[state, test]}) * sqrt(1 + {sigma} ** 2)"
                probit = script.let(f"{name}_probit", f"{intercept} + {sigma} * {effect}")
                right = script.let(f"{name}_right", f"phi({probit})")
                self._chances[state, test] = right, script.let(f"{name}_wrong", f"phi(-{probit})")

    def write_chance(self, draft: Draft, state: int) -> str:
        factors = [self._weights.formula]
        perfect = []
        for test in self.tests:
            if (state, test) not in self._chances:
                perfect.append(test)
                continue
            pairs = zip(
                self._chances[state, test], right_and_wrong(draft, state, test), strict=True
            )
            factors.append(product(f"{chance} ** {count}" for chance, count in pairs))
        at_nodes = draft.script.joined("some_tests", factors, product)
        return f"sum({at_nodes}, {self._weights.over}) * {if_independent(draft, state, perfect)}"


block = SharedEffectText
