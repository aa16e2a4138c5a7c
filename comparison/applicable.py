"""Which of a set of priors apply to each of several models."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ..studies.errors import InputError, Notice, listing
from ..studies.study import Study

if TYPE_CHECKING:
    from ..models.priors import Priors


def priors_by_model(models: Mapping[str, Study], priors: "Priors") -> dict[str, dict[str, Any]]:
    """The priors that suit each model. One that suits none is refused."""
    from ..models.inference.specification import specify

    found: dict[str, dict[str, Any]] = {label: {} for label in models}
    for name, prior in priors.items():
        errors = []
        for label, study in models.items():
            try:
                specify(study, {name: prior})
                found[label][name] = prior
            except InputError as error:
                errors.append(error)
        if len(errors) == len(models):
            raise errors[-1]
    for label, study in models.items():
        specify(study, found[label])
    return found


def unused_priors(by_model: Mapping[str, "Priors"], priors: "Priors") -> list[Notice]:
    """A warning for each model that goes without some of the priors."""
    notices = []
    for label, applicable in by_model.items():
        if unused := [name for name in priors if name not in applicable]:
            message = f"{label}: the prior on {listing(unused)} does not apply to this model."
            notices.append(Notice("unused-prior", message))
    return notices
