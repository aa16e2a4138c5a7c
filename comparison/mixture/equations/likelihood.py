"""The likelihood, which joins the parts, and then each part's equations in turn.

A symbol has one meaning throughout a model. These indices are shared: i is a subject, d a class,
k a test, h a cluster and s a site.
"""

from collections.abc import Callable, Mapping
from typing import Any

from ....studies.mixture.base import Mixture
from ....studies.mixture.structure import Binary, Block, Classes, Covarying, SharedEffect
from ....studies.study import MISSING
from ...reporting.blocks import Equation
from ...reporting.notation import LIKELIHOOD, indexed, sum_over_classes
from . import binary

# Each function takes a study, the record of one block, and the symbol of that block's probability.
OfBlocks = Mapping[type[Block], Callable[[Any, Any, str], list[Equation]]]
BLOCKS: OfBlocks = {
    Binary: binary.independent,
    Covarying: binary.covarying,
    SharedEffect: binary.shared_effect,
}


def equations(study: Mixture, classes: str, own: OfBlocks) -> list[Equation]:
    """The likelihood and the blocks. `classes` names them, and `own` has a design's own blocks."""
    structure = study.structure
    blocks = list(structure.blocks)
    if structure.sites:  # Given a site's effects, its varying tests are one more block.
        blocks.append(Binary(tests=structure.sites.tests))
    factors = [indexed("f", "id" if structure.classes.count > 1 else "i")]
    if len(blocks) > 1:
        factors = [f"{factors[0]}^{{({n + 1})}}" for n in range(len(blocks))]

    found = [_likelihood(study, classes, factors)]
    of_block = {**BLOCKS, **own}
    for block, factor in zip(blocks, factors, strict=True):
        found += of_block[type(block)](study, block, factor)
    return found


def _likelihood(study: Mixture, classes: str, factors: list[str]) -> Equation:
    structure = study.structure
    symbols = LIKELIHOOD | {
        "i": "a subject, which is a pool" if structure.classes.pooled else "a subject"
    }
    terms = " ".join(factors)
    results = "the likelihood of the subject's results"
    if len(factors) > 1:
        results += " on each set of tests below"
    if structure.classes.count > 1:
        share, of_share = _share(structure.classes)
        terms = f"{sum_over_classes(structure.classes.count)} {share} {terms}"
        symbols |= {"d": classes, **of_share}
        results += ", given the class"
    symbols[", ".join(factors)] = results

    member = "i"
    for index, unit, level in (
        ("h", "cluster", structure.clusters),
        ("s", "site", structure.sites),
    ):
        if level:
            expectation = indexed(r"\text{E}", index)
            terms = rf"{expectation} \left[ \prod\limits_{{{member} \in {index}}} {terms} \right]"
            member = index
            symbols[index] = f"a {unit}, of {len(level.names):,}"
            symbols[expectation] = (
                f"the expectation over the {unit}'s random variables, given below"
            )
    if structure.clusters and structure.classes.outside.any():
        symbols["h"] += "; a subject who is in none counts as a cluster of one"
    return Equation("The likelihood is", [rf"L = \prod\limits_{{{member}}} {terms}"], symbols)


def _share(classes: Classes) -> tuple[str, dict[str, str]]:
    """What a class's term is weighted by, given any known state."""
    share = "p_{id}"
    symbols = {share: "the probability that the subject is in the class"}
    if classes.outside.any():
        share += "^{w_i}"
        symbols["w_i"] = (
            "1 if the subject is from a population whose prevalence is estimated; otherwise 0"
        )
    if (classes.known != MISSING).any():
        share = f"a_{{id}} {share}"
        symbols["a_{id}"] = "0 if the subject is known to be in another class; otherwise 1"
    return share, symbols
