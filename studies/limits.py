"""The largest input that goldless accepts."""

from .errors import InputError

LIMITS = {
    "bytes in a file": 1_000_000_000,
    "rows": 10_000_000,
    "cells": 200_000_000,
    "subjects": 1_000_000_000,
    "tests": 2_000,
    "raters": 300,
    "named raters": 20_000,
    "experts": 100,
    "classes": 20,
    "categories": 20,
    "ratings of one subject": 1_000,
    "levels of a factor": 100,
    "coefficients": 150,
    "strata": 100,
    "tests in --varying": 2,
    "columns of values": 6,
    "censored or stepped values in a row": 3,
}


def check_limit(what: str, amount: float) -> None:
    """Refuse an amount beyond its limit."""
    if amount > LIMITS[what]:
        raise InputError(f"Too many {what}: {amount:,.0f}, where the limit is {LIMITS[what]:,}.")
