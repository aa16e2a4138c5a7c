"""The one place where a quantity's name is read back into a record.

A study has the record of all that it reports. But a saved coverage study holds only names, and a
prior goes under the name that the user typed.
"""

from dataclasses import replace

from ...studies.options import split_assignment
from ...studies.quantities import Quantity
from ...studies.study import Study


def record_of(name: str, study: Study | None = None) -> Quantity:
    """The study's own record or, failing that, what the name says. Its `kind` is then unknown."""
    if study and name in study._reported:
        return study._reported[name]
    family, bracket, label = name[:-1].partition("[")
    if not bracket or not name.endswith("]"):
        return Quantity(name)
    first, difference, second = label.partition(f"]-{family}[")
    if difference:
        return Quantity(family, tests=(first,), minus=second)
    if family in ("coefficient", "hazard_ratio"):
        term, _, given = label.partition("|")
        if "[" in given:
            return Quantity(family, term=term, acts_on=record_of(given))
        return Quantity(family, term=term, state=given or None)
    if family == "site_sd":
        return Quantity(family, acts_on=record_of(label))
    if family == "p_result":
        entry, _, state = label.rpartition("|")
        test, result = split_assignment(entry)
        return Quantity(family, tests=(test,) if test else (), result=result, state=state)
    subject, _, group = label.partition(";")
    quantity = _of_subject(family, subject)
    return replace(quantity, group=group) if group else quantity


def _of_subject(family: str, subject: str) -> Quantity:
    first, _, state = subject.partition("|")
    if family == "p_rating":
        return Quantity(family, result=first, state=state)
    if family in ("covariance", "covariance_term", "correlation", "mean", "sd"):
        return Quantity(family, tests=tuple(first.split(":")), state=state or None)
    by_group = ("prevalence", "prevalence_in_infected", "p_correct", "p_off_by_one", "p_off_by_two")
    if family in by_group and "=" in subject:
        return Quantity(family, group=subject)
    if family in ("prevalence", "prevalence_standardised", "cluster_share") or (
        family in ("sigma", "tau") and subject.isdigit()
    ):
        return Quantity(family, state=subject)
    return Quantity(family, at=subject)
