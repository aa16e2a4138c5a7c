"""The classes of pools whose members differ (Vansteelandt, Goetghebeur and Verstraeten 2000).

log P(pool is healthy) = S = sum over its members of log(1 - p),  logit p = x gamma
"""

import numpy as np
from scipy.special import expit, log_expit

from ...studies.study import Array
from .classes import FAR, Shares
from .part import Density, Derivatives


class MemberShares(Shares):
    """P(class | each member's covariates)."""

    def keys(self) -> Array:
        assert self.classes.members is not None
        members = self.classes.members
        return np.column_stack([self.classes.outside, members.reshape(len(members), -1)])

    def covariates(self, patterns: Array) -> Array:
        assert self.classes.members is not None
        return np.concatenate(self.classes.members[patterns])

    def density(self, theta: Array, state: int) -> Density:
        assert self.classes.members is not None
        members = self.classes.members[self.rows.first]  # (row, member, term)
        inside = ~self.classes.outside[self.rows.first]
        present = members[..., 0]  # The intercept, which is 0 beyond a pool's last member.
        log_odds = (members @ theta[self.positions]).clip(-FAR, FAR)
        log_healthy = np.where(inside, (present * log_expit(-log_odds)).sum(axis=1), -1.0)

        # The log chance of the class, and its first two derivatives in S.
        log_chance, slope, bend = log_healthy, np.ones(len(members)), np.zeros(len(members))
        if state == 1:
            odds_of_healthy = np.exp(log_healthy) / -np.expm1(log_healthy)
            log_chance = np.log(-np.expm1(log_healthy))
            slope = -odds_of_healthy
            bend = -odds_of_healthy * (1 + odds_of_healthy)

        def derivatives() -> Derivatives:
            prevalence = expit(log_odds)
            gradient = -np.einsum("im,imt->ti", prevalence, members)  # That of S.

            def information(subjects: Array) -> Array:
                weights = (subjects * inside * slope)[:, None] * prevalence * (1 - prevalence)
                of_members = np.tensordot(members * weights[..., None], members, ([0, 1], [0, 1]))
                return np.asarray(of_members - gradient * (subjects * inside * bend) @ gradient.T)

            return Derivatives(self.positions, gradient * inside * slope, information)

        return Density(inside * log_chance, derivatives)
