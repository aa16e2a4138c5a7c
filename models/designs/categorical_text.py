"""The rule for the labels of `categorical`, in a script."""

import numpy as np

from ...studies.designs.categorical.study import Categorical
from ..mixture.blocks.categorical_text import RatingsText
from ..mixture.part_text import Draft
from ..mixture.specification_text import MixtureText
from ..scripts.expressions import at

# How sharply a prior that tells the classes apart turns against their other orders.
STEEPNESS = 30.0


class CategoricalText(MixtureText[Categorical]):
    """A script keeps the classes in order by a prior, since it relabels no draw."""

    def write_labels(self, draft: Draft) -> None:
        study = self.study
        script = draft.script
        free = study.free_classes
        if len(free) < 2:
            return
        (block,) = self.parts.blocks
        assert isinstance(block, RatingsText)
        state, rater, result, place = block.grid[:4]
        results = study.results
        pair = script.axis("p", "pair", len(free) * (len(free) - 1) // 2)
        first, second = (
            script.constant(name, free[classes], pair, codes=True)
            for name, classes in zip(
                ("one_class", "other_class"), np.triu_indices(len(free), 1), strict=True
            )
        )
        if study.named:
            script.explain(
                "Against label switching: swapping two classes would make fewer ratings right."
            )
            ratings = results.totals(study.cell_totals)
            share = script.constant("rater_share", ratings / ratings.sum(), rater)
            rated = script.let("mean_confusion", f"sum({share} * {block.matrix}, {rater})")
            right, also_right, wrong, also_wrong = (
                at(rated, {state: d, result: k})
                for d, k in ((first, first), (second, second), (first, second), (second, first))
            )
            margin = f"{right} + {also_right} - {wrong} - {also_wrong}"
        else:
            script.explain(
                "Against label switching: the classes rise in their mean place on the scales."
            )
            places = np.zeros(script.shape([rater, result]))
            places[results.test, place] = results.category / (results.sizes[results.test] - 1)
            scale = script.constant("place", places, rater, result)
            by_rater = script.let("mean_place", f"sum({scale} * {block.matrix}, {result})")
            score = script.let("score", f"sum({by_rater}, {rater}) / {len(study.tests)}")
            margin = f"{at(score, {state: second})} - {at(score, {state: first})}"
        script.add("labelling", f"log(ilogit({STEEPNESS:g} * {script.let('margin', margin)}))")


text = CategoricalText
