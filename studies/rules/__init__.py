"""Testing rules: which results are obtained because of other results.

Such results are missing at random, so no likelihood needs a rule. Whatever simulates a study does.
"""
