"""Which of our quantities each of their variables is: se[1], Sp.2, prev and the like.

The numbered entries of a variable are read together, since only the whole shows how it counts.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, NoReturn, TypeAlias

from ...studies.errors import InputError, listing, unknown
from ...studies.quantities import Quantity
from ...studies.study import Study

Names: TypeAlias = Mapping[str, str] | Sequence[str] | str

FAMILIES = {
    **dict.fromkeys(("se", "sn", "sen", "sens", "sensitivity"), "sensitivity"),
    **dict.fromkeys(("sp", "spe", "spec", "specificity"), "specificity"),
    **dict.fromkeys(("p", "pi", "pr", "prev", "prevalence"), "prevalence"),
    **{family: family for family in ("ppv", "npv", "youden", "accuracy", "auc", "cutoff")},
}
# Scripts use these as often for the probabilities of a table's cells as for prevalence.
ANY_PROBABILITY = ("p", "pr")
# A variable and its entry, as in se[1], se.1 or se1, and se_elisa.
SPELLINGS = (
    re.compile(r"([^\[(]+?)\s*[\[(]\s*(.+?)\s*[\])]"),
    re.compile(r"(.*?[^\d._ ])[._ ]?(\d+)\.?"),
    re.compile(r"([^._ ]+)[._ ](.+?)\.?"),
)
# As in the templates of runjags: covse12, and covsp12.
COVARIANCE = re.compile(r"cov_?(se|sp)_?(\d)_?(\d)", re.IGNORECASE)


class Matching(NamedTuple):
    """Our name for each of theirs that has one, and the `unused` rest.

    `stated` is what --names said, and `left_out` has the unused names that it asked for.
    """

    ours: dict[str, str]
    unused: list[str]
    stated: dict[str, str]
    left_out: list[str]


class _Entry(NamedTuple):
    """One of their names, as the `variable` and the `label` of the entry, which may be blank."""

    name: str
    variable: str
    label: str


def match(theirs: Sequence[str], study: Study, names: Names | None = None) -> Matching:
    """Match their names to ours, or refuse if there is more than one way to."""
    stated = _stated(names, theirs, study)
    found = {name: stated[name] for name in theirs if name in stated}
    families = {variable: ours for variable, ours in stated.items() if variable not in found}
    for name, ours in found.items():
        if ours and ours not in study._reported:
            raise InputError(f"--names makes {name} our {ours}, but needs its whole name.")
    entries = [_entry(name, families) for name in theirs]
    found = {e.name: "" for e in entries if families.get(e.variable) == ""} | found
    from_zero = _counts_from_zero([e for e in entries if found.get(e.name) != ""], families, study)

    # What --names states goes before any guess.
    named = [e for e in entries if e.name not in found and e.variable in families]
    found |= _read(named, families, from_zero, study, must=True)
    taken = set(found.values())
    others = [entry for entry in entries if entry.name not in found]
    guesses = _read(others, _usual_families(others, taken, study), from_zero, study)
    found |= {name: ours for name, ours in guesses.items() if ours not in taken}

    matched = {name: found[name] for name in theirs if found.get(name)}
    claimant: dict[str, str] = {}
    for name, ours in matched.items():
        if claimant.setdefault(ours, name) != name:
            raise InputError(
                f"Both {claimant[ours]} and {name} could be {ours}. Leave one out, as in "
                f'--names "{name}=", or say which quantity it is.'
            )
    unused = [name for name in theirs if name not in matched]
    return Matching(matched, unused, stated, [name for name in unused if name in found])


def refuse_empty(matching: Matching, study: Study) -> None:
    """Refuse a matching that leaves nothing to compare."""
    if not matching.ours:
        raise InputError(
            f"None of their names ({listing(matching.unused, 12)}) is a quantity of this study. "
            f'Say what they are, as in --names "THEIRS=OURS". Ours are {listing(study.quantities)}.'
        )


def _readings(name: str) -> Iterator[_Entry]:
    """Each way to split a name into a variable and a label."""
    for spelling in SPELLINGS:
        if parts := spelling.fullmatch(name):
            yield _Entry(name, parts[1], parts[2])
    yield _Entry(name, name, "")


def _entry(name: str, stated: Mapping[str, str]) -> _Entry:
    readings = list(_readings(name))
    known = [entry for entry in readings if entry.variable in stated]
    known += [entry for entry in readings if entry.variable.lower() in FAMILIES]
    return (known or readings)[0]


def _counts_from_zero(entries: list[_Entry], stated: Mapping[str, str], study: Study) -> bool:
    """One 0 that is no label of ours shows that the whole file does."""
    first = {entry.variable for entry in entries if entry.label == "0"}
    families = {
        stated.get(variable) or FAMILIES.get(variable.lower())
        for variable in first
        if variable in stated or variable.lower() not in ANY_PROBABILITY
    }
    return any(f"{family}[0]" not in study._reported for family in families - {None})


def _usual_families(entries: list[_Entry], taken: set[str], study: Study) -> dict[str, str]:
    """The family of each variable that has a usual name."""
    usual = {
        entry.variable: FAMILIES[entry.variable.lower()]
        for entry in entries
        if entry.variable.lower() in FAMILIES
    }
    vague = [variable for variable in usual if variable.lower() in ANY_PROBABILITY]
    named = [family for variable, family in usual.items() if variable not in vague]
    named += [study._reported[name].family for name in taken if name]
    members = _members(study, "prevalence")
    for variable in vague:
        numbered = sum(e.variable == variable and _is_number(e.label) for e in entries)
        if "prevalence" in named or (numbered and not 1 < numbered == len(members)):
            del usual[variable]
    return usual


def _read(
    entries: list[_Entry],
    families: Mapping[str, str],
    from_zero: bool,
    study: Study,
    must: bool = False,
) -> dict[str, str]:
    """Our name for each entry that has one. With `must`, each variable needs a match."""
    spelt = _spellings(study)
    numbered = defaultdict(list)
    found = {}
    for entry in entries:
        family = families.get(entry.variable)
        if _is_number(entry.label):
            numbered[entry.variable].append(entry)
        elif entry.name in study._reported and not must:
            found[entry.name] = entry.name
        elif ours := spelt.get(_plain(f"{family}[{entry.label}]" if family else entry.name)):
            found[entry.name] = ours

    for variable, members in numbered.items():
        exact = {e.name: spelt[_plain(e.name)] for e in members if _plain(e.name) in spelt}
        if len(exact) == len(members) and not must:
            found |= exact
        elif variable in families:
            found |= _numbered(members, families[variable], from_zero, spelt, study)
        elif exact:
            raise InputError(
                f"Of their {listing(e.name for e in members)}, we report only {listing(exact)}, "
                f"so their numbers do not mean what ours do. {_advice(members[0])}"
            )
    for entry in entries:
        if not from_zero and (ours := _covariance(entry.name, study)):
            found.setdefault(entry.name, ours)
        if must and entry.name not in found:
            raise InputError(
                f"--names makes {entry.variable} our {families[entry.variable]}, but does not "
                f"tell which one {entry.name} is. {_advice(entry)}"
            )
    return found


def _numbered(
    entries: list[_Entry], family: str, from_zero: bool, spelt: Mapping[str, str], study: Study
) -> dict[str, str]:
    """Numbers are our own labels, or positions. Exactly one of those must suit them all."""
    members = [member.name for member in _members(study, family)]
    numbers = [int(entry.label) for entry in entries]
    at = dict(enumerate(members, 0 if from_zero or 0 in numbers else 1))
    by_position = [at.get(number, "") for number in numbers]
    by_label = [spelt.get(_plain(f"{family}[{entry.label}]"), "") for entry in entries]
    first = entries[0]
    if all(by_position) and all(by_label) and by_position != by_label:
        entry, counted, labelled = next(
            row for row in zip(entries, by_position, by_label, strict=True) if row[1] != row[2]
        )
        raise InputError(
            f"{entry.name} is {labelled} if its number is a label, and {counted} if it is a "
            f"position. {_advice(entry)}"
        )
    for ours in filter(all, (by_label, by_position)):
        return {entry.name: name for entry, name in zip(entries, ours, strict=True)}
    if not members or first.variable.lower() in (*ANY_PROBABILITY, "pi"):
        return {}
    why = ", as their other names are" if from_zero and 0 not in numbers else ""
    raise InputError(
        f"Their {listing(entry.name for entry in entries)} cannot be our {listing(members)}, "
        f"counted from {min(at)}{why}. {_advice(first)}"
    )


def _advice(entry: _Entry) -> str:
    return (
        f'Say what each is, as in --names "{entry.name}=OUR_NAME", or leave them out with '
        f'--names "{entry.variable}=".'
    )


def _is_number(label: str) -> bool:
    return label.isdecimal() and len(label) < 10


def _plain(name: str) -> str:
    return "".join(name.casefold().split())


def _spellings(study: Study) -> dict[str, str]:
    """Our names by their `_plain` forms, leaving out any form that two of them share."""
    claims = defaultdict(set)
    for name, quantity in study._reported.items():
        claims[_plain(name)].add(name)
        if quantity.group and quantity.label == quantity.group:
            level = quantity.group.partition("=")[2]
            claims[_plain(f"{quantity.family}[{level}]")].add(name)
    # Blank brackets stand for a name without a label, which suits a family of one.
    for family in {quantity.family for quantity in study._reported.values()}:
        alone = [family] if family in study._reported else [q.name for q in _members(study, family)]
        claims[_plain(f"{family}[]")] = set(alone)
    return {form: names.pop() for form, names in claims.items() if len(names) == 1}


def _members(study: Study, family: str) -> list[Quantity]:
    """A family's quantities for each test, class or group, in the study's order."""
    whole = [q for q in study._reported.values() if q.family == family and q.minus is None]
    overall = [q for q in whole if q.group is None and not q.combined]
    by_group = [q for q in whole if q.group is not None]
    if len(overall) == 1 and not overall[0].label and by_group:
        return by_group
    # A continuous value has a sensitivity too, but is not among the --tests.
    tests = set(getattr(study, "tests", ()))
    return [quantity for quantity in overall if tests.issuperset(quantity.tests)] or overall


def _covariance(theirs: str, study: Study) -> str | None:
    if not (parts := COVARIANCE.fullmatch(theirs)):
        return None
    numbers = int(parts[2]), int(parts[3])
    pair = {test for n, test in enumerate(getattr(study, "tests", ()), 1) if n in numbers}
    state = "1" if parts[1].lower() == "se" else "0"
    # A script of the additive form monitors its term, and not the covariance that follows from it.
    for family in ("covariance_term", "covariance"):
        for name, one in study._reported.items():
            if (one.family, set(one.tests), one.state, one.group) == (family, pair, state, None):
                return name
    return None


def _stated(names: Names | None, theirs: Sequence[str], study: Study) -> dict[str, str]:
    """What --names says: a quantity, a family or "" for each name or variable of theirs."""
    if not names:
        return {}
    if isinstance(names, Mapping):
        names = [f"{name}={ours}" for name, ours in names.items()]
    left = {*theirs, *(entry.variable for name in theirs for entry in _readings(name))}
    right = {"", *study._reported, *(quantity.family for quantity in study._reported.values())}
    stated: dict[str, str] = {}
    for text in [names] if isinstance(names, str) else names:
        for name, ours in _pairs(text, left, right) or _refuse(text, left, theirs, study):
            if stated.setdefault(name, ours) != ours:
                raise InputError(f"--names gives {name} twice.")
    return stated


def _splits(text: str, mark: str) -> Iterator[tuple[str, str]]:
    for found in re.finditer(mark, text):
        yield text[: found.start()].strip(), text[found.end() :].strip()


def _pairs(text: str, left: set[str], right: set[str]) -> list[tuple[str, str]]:
    """THEIRS=OURS, or several with commas between. Names may hold both marks, so each is tried."""
    for name, rest in _splits(text, "="):
        for ours, more in [(rest, ""), *_splits(rest, ",")] if name in left else ():
            if ours in right:
                others = _pairs(more, left, right)
                if others or not more:
                    return [(name, ours), *others]
    return []


def _refuse(text: str, left: set[str], theirs: Sequence[str], study: Study) -> NoReturn:
    splits = list(_splits(text, "="))
    if not splits:
        raise InputError(f"--names takes THEIRS=OURS, as in 'S[1]=sensitivity[t1]', not '{text}'.")
    for name, ours in splits:
        if name in left:
            raise InputError(
                f"In --names '{text}': {unknown('quantity', ours, [*study._reported])}"
            )
    raise InputError(f"In --names '{text}': {unknown('name of theirs', splits[0][0], theirs)}")
