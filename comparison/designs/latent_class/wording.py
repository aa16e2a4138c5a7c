"""How a report words the latent-class design."""

from ....studies.designs.latent_class.study import LatentClass
from ....studies.errors import plural
from ...mixture.wording import AT_RANDOM, TwoClassPresenter

OF_POOLS = (
    "A pool's members are independent draws from their population.",
    "There is no dilution, except as modelled: a test finds one diseased individual in a large "
    "pool as surely as several in a small one.",
)


class LatentClassPresenter(TwoClassPresenter[LatentClass]):
    """Kang et al. 2013."""

    title = "Test accuracy by latent class analysis"
    references = (
        "Kang L, Carter R, Darcy K, Kauderer J, Liao SY (2013). A fast Monte Carlo EM algorithm "
        "for estimation in latent class model analysis with an application to assess diagnostic "
        "accuracy for cervical neoplasia in women with AGC. J Appl Stat 40:2699–2719.",
    )

    def lead_subject(self) -> str:
        study = self.study
        of_pools = " on pools" * study.pooled
        if not study.sites:
            return f"Estimated accuracy{of_pools}."
        return f"Estimated accuracy{of_pools}, at the median site for {self._named(study.varying)}."

    def model(self) -> list[str]:
        study = self.study
        sentences = [
            "We fitted a two-class latent class model (Kang et al. 2013) to "
            f"{plural(len(study.tests), 'binary test')} on {study.subjects:,} subjects."
        ]
        if study.dependence != "none":
            sentences.append(self.dependence())
        elif len(study.test_of) > 1:
            sentences.append("The tests were taken as independent given the true state.")
        if study.repeated:
            sentences.append("Repeats of a test on one subject shared its accuracy.")
        sentences += self.covariates_and_levels()
        if study.pooled:
            sizes = study.sizes[~study.outside]
            held = "–".join(dict.fromkeys([f"{sizes.min():g}", f"{sizes.max():g}"]))
            sentences.append(
                f"Each subject was a pool of {held} individuals, and was diseased if any of them "
                f"was. There were {study.individuals.counts.sum():,.0f} individuals in all. "
                "Prevalence and predictive values are those of individuals."
            )
        if study.members is not None:
            sentences.append(
                "Each member's chance of disease followed from that member's own covariates "
                "(Vansteelandt et al. 2000)."
            )
        return sentences + self.what_is_known()

    def assumptions(self) -> list[str]:
        study = self.study
        return [
            "There are two true states. The diseased class is whatever the tests jointly detect.",
            self.assumption_of_dependence(),
            "Sensitivity and specificity are the same in every population and subgroup"
            f"{', except as modelled' * bool(study.regressions or study.sites)}.",
            *[AT_RANDOM] * self.has_gaps(),
            *self.further_assumptions(),
            *(OF_POOLS if study.pooled else ()),
        ]
