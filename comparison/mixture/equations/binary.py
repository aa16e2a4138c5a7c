"""The blocks of binary tests. In each, theta is the probability of a positive result."""

from collections.abc import Iterable

from ....studies.errors import listing
from ....studies.mixture.dependence import ADDITIVE
from ....studies.mixture.structure import Binary, Covarying, SharedEffect
from ....studies.mixture.study import TwoClasses
from ...reporting.blocks import Equation
from ...reporting.notation import NORMAL, PROBIT, indexed
from ...results.labels import named
from ...results.words import STATES, in_words, terms_in_words

MOST_NAMED = 12


def names(study: TwoClasses, tests: Iterable[int]) -> str:
    """Some tests, as a reader knows them."""
    labels = [named(study.tests[test], study) for test in tests]
    return in_words(labels) if len(labels) <= MOST_NAMED else listing(labels, MOST_NAMED)


def subject_index(study: TwoClasses) -> str:
    """The index that an accuracy needs, if any accuracy differs between subjects."""
    return "i" if study.regressions or study.sites else ""


def _theta(study: TwoClasses, test: str = "k") -> str:
    in_class = "d" if study.structure.classes.count > 1 else ""
    return indexed(r"\theta", subject_index(study) + test + in_class)


def _bernoulli(study: TwoClasses, positive: str) -> tuple[str, dict[str, str]]:
    """A product over tests whose results are each `positive` with some probability."""
    in_class = " in the class" if study.structure.classes.count > 1 else ""
    symbols = {
        "k": "a test; a product is over the tests named that the subject has a result for",
        "y_{ik}": "the subject's result: 1 if positive, and 0 if negative",
        _theta(study): f"the probability of a positive result{in_class}",
    }
    results = "1"
    if study.repeated:
        results = "m_{ik}"
        symbols["y_{ik}"] = "the number of the subject's results on the test that are positive"
        symbols["m_{ik}"] = "the number of the subject's results on the test"
    if_positive = f"{positive}^{{y_{{ik}}}}"
    if_negative = rf"\left(1 - {positive}\right)^{{{results} - y_{{ik}}}}"
    return rf"\prod\limits_{{k}} {if_positive} {if_negative}", symbols


def independent(study: TwoClasses, block: Binary, factor: str) -> list[Equation]:
    """Kang et al. 2013, equation 2."""
    product, symbols = _bernoulli(study, _theta(study))
    lead = f"For {names(study, block.tests)}, each result is an independent trial:"
    return [Equation(lead, [f"{factor} = {product}"], symbols)]


def covarying(study: TwoClasses, block: Covarying, factor: str) -> list[Equation]:
    """Vacek 1985, for any number of linked pairs."""
    product, symbols = _bernoulli(study, _theta(study))
    pairs = [names(study, block.pairs[n]) for n in block.own]
    theta = _theta(study)
    covariance = "c_{kldu}" if study.covariance_groups else "c_{kld}"
    meaning = "the covariance of the pair's results in the class"
    if block.form == ADDITIVE:
        meaning = "the pair's additive term in the class"
    if groups := study.covariance_groups:
        symbols["u"] = f"the subject's group by {terms_in_words(groups)}"
        meaning += " and the group"
    if len(block.states) == 1:
        meaning += f", which is 0 in {STATES[str(1 - block.states[0])]}"
    symbols |= {
        "(k, l)": "a pair of tests; a sum is over the pairs named that the subject has results for",
        covariance: meaning,
    }
    lead = f"There is a covariance between {', and between '.join(pairs)}:"
    if block.form == ADDITIVE:
        symbols["t_i"] = "the number of tests that the subject has no result for"
        term = rf"(-1)^{{y_{{ik}} + y_{{il}}}} 2^{{t_i}} {covariance}"
        return [Equation(lead, [rf"{factor} = {product} + \sum\limits_{{(k, l)}} {term}"], symbols)]
    symbols["r_{ikd}"] = "a result's departure from its mean, divided by its variance"
    correction = rf"1 + \sum\limits_{{(k, l)}} {covariance} r_{{ikd}} r_{{ild}}"
    residual = rf"r_{{ikd}} = \frac{{y_{{ik}} - {theta}}}{{{theta} (1 - {theta})}}"
    lines = [rf"{factor} = \left({correction}\right) {product}", residual]
    return [Equation(lead, lines, symbols)]


def shared_effect(study: TwoClasses, block: SharedEffect, factor: str) -> list[Equation]:
    """Qu, Tan and Kutner 1996. The square root makes theta the average over the effect."""
    product, symbols = _bernoulli(study, "q_{ikd}")
    sigma, whose = {
        "class": (r"\sigma_d", " in the class"),
        "common": (r"\sigma", ""),
        "test": (r"\sigma_k", " for the test"),
    }[study.loadings]
    probit = rf"\sqrt{{1 + {sigma}^2}} \Phi^{{-1}}({_theta(study)}) + {sigma} b_i"
    lines = [
        rf"{factor} = \text{{E}}_b \left[ {product} \right]",
        rf"q_{{ikd}} = \Phi\left({probit}\right)",
        r"b_i \sim \text{N}(0, 1)",
    ]
    symbols |= {
        "b_i": "the subject's effect",
        r"\text{E}_b": "the expectation over that effect",
        "q_{ikd}": "the probability of a positive result, given the effect as well as the class",
        sigma: f"the SD of the subject effect{whose}, on the probit scale",
    }
    lead = f"The results of {names(study, block.tests)} share a subject effect:"
    return [Equation(lead, lines, symbols | PROBIT | NORMAL)]
