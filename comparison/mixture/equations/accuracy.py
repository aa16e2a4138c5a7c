"""Each binary test's sensitivity and specificity: fixed, on covariates, or varying by site."""

import numpy as np

from ....studies.accuracy import ACCURACY
from ....studies.mixture.study import TwoClasses
from ...reporting.blocks import Equation
from ...reporting.notation import ACCURACY_SYMBOLS, LOGIT, NORMAL, covariate_row, figure, indexed
from .binary import names, subject_index


def equations(study: TwoClasses) -> list[Equation]:
    """How they give the probability of a positive result, and then what is said of each."""
    of_test = subject_index(study) + "k"
    sensitivity, specificity = (indexed(symbol, of_test) for symbol in ACCURACY_SYMBOLS)
    lines = [
        rf"\theta_{{{of_test}1}} = {sensitivity}",
        rf"\theta_{{{of_test}0}} = 1 - {specificity}",
    ]
    meaning = "the test's sensitivity and specificity"
    if subject_index(study):
        meaning += " for the subject; each is the same for all subjects, except as stated below"
    lead = "The probability of a positive result follows from the test's accuracy:"
    found = [Equation(lead, lines, {f"{sensitivity}, {specificity}": meaning})]

    regressed = {(regression.test, regression.state) for regression in study.regressions}
    for test in range(len(study.tests)):
        for state, symbol in ((1, sensitivity), (0, specificity)):
            if test in study.varying or (test, state) in regressed:
                found.append(_on_logit(study, test, state, symbol))
            elif np.isfinite(known := study.fixed[1 - state, test]):
                lead = f"For {names(study, [test])}, the {ACCURACY[1 - state]} is taken as known:"
                found.append(Equation(lead, [f"{symbol} = {figure(known)}"], {}))
    return [*found, _site_effects(study)] if study.sites else found


def _on_logit(study: TwoClasses, test: int, state: int, symbol: str) -> Equation:
    """An accuracy whose logit has covariates, or a site's effect, or both."""
    predictor, symbols = _predictor(study, test, state)
    accuracy = ACCURACY[1 - state]
    if test in study.varying:
        effect = rf"\epsilon_{{sk{state}}}"
        predictor += f" + {effect}"
        symbols[effect] = f"the effect of the subject's site on the test's logit {accuracy}"
    lead = f"For {names(study, [test])}, the {accuracy} is given by"
    return Equation(lead, [rf"\text{{logit}}({symbol}) = {predictor}"], LOGIT | symbols)


def _predictor(study: TwoClasses, test: int, state: int) -> tuple[str, dict[str, str]]:
    """The logit without any site's effect."""
    for number, regression in enumerate(study.regressions, 1):
        if (regression.test, regression.state) == (test, state):
            row = indexed("z", f"i{number}")
            coefficients = indexed(r"\beta", str(number))
            symbols = {row: covariate_row(regression.covariates)}
            symbols[coefficients] = "their coefficients"
            return rf"{row}^{{\top}} {coefficients}", symbols
    if np.isfinite(known := study.fixed[1 - state, test]):
        return rf"\text{{logit}}({figure(known)})", {}
    median = rf"\alpha_{{k{state}}}"
    return median, {median: f"the test's logit {ACCURACY[1 - state]} at the median site"}


def _site_effects(study: TwoClasses) -> Equation:
    """Chu, Chen and Louis 2009."""
    symbols = {
        r"\Omega_k": "the covariance matrix of the two effects",
        r"\nu_{k1}, \nu_{k0}": "the SDs between sites of the logit sensitivity and specificity",
        r"\rho_k": "their correlation",
    }
    covariance = r"\rho_k \nu_{k1} \nu_{k0}"
    matrix = rf"\nu_{{k1}}^2 & {covariance} \\ {covariance} & \nu_{{k0}}^2"
    lines = [
        r"(\epsilon_{sk1}, \epsilon_{sk0}) \sim \text{N}(0, \Omega_k)",
        rf"\Omega_k = \begin{{pmatrix}} {matrix} \end{{pmatrix}}",
    ]
    if study.site_correlation is not None:
        lines.append(rf"\rho_k = {figure(study.site_correlation)}")
    lead = "A site's two effects on a test are correlated, and independent of all other effects:"
    return Equation(lead, lines, NORMAL | symbols)
