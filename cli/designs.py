"""What the help says of each design: what it is for, an example, and its own flags."""

from typing import NamedTuple


class DesignHelp(NamedTuple):
    """A design's purpose, the flags of an example, and the help for each of its keywords.

    Neighbouring keywords with the same help are shown together. The help of latent-class only just
    fits one screen, so each text that it uses must fit on one line of an 80-column terminal.
    """

    purpose: str
    example: str
    flags: dict[str, str]


COUNT = {"count": "Name a column of how many subjects each row stands for."}
SUBJECT = {"subject": "Name the column of subject IDs."}
PREVALENCE = {
    "prevalence": 'Model prevalence by a formula, such as "farm" or "age + sex".',
    "standardise": "Standardise prevalence to a census file with a weight column.",
}
KNOWN = {
    "truth": "Name a column of true disease states, blank where unknown.",
    "validation": "Name a yes/no column that marks rows from a validation panel.",
}
FIXED = {"fixed": 'Fix a value: "specificity[t1]=1" or "prevalence[farm=A]=0".'}
BINARY_TESTS = {
    "dependence": "Model dependence: none (default), covariance or random-effect.",
    "dependent": "Name the dependent pairs or tests, as in t1:t2,t3:t4.",
    "dependent_in": "Add covariances in diseased, healthy or both (default).",
    "covariance_by": "Name a column whose groups each get their own covariances.",
    "covariance_form": "Use the multiplicative (default) or the additive form.",
    "loadings": "Set the random effect's SD by class (default), test or common.",
    "accuracy": 'Model an accuracy by a formula: "sensitivity[t1] ~ age".',
}
CLUSTER = {"cluster": "Name a column of clusters (herds) that vary in prevalence."}
LEVELS = {
    **CLUSTER,
    "free_clusters": "Allow some clusters to be entirely free of disease.",
    "cluster_distribution": "Make their prevalences logit-normal (default) or beta.",
    "design_prevalence": "Count a cluster as free if its prevalence is below this.",
    **dict.fromkeys(
        ("site", "varying"), "Name a site column, and the tests that vary between sites."
    ),
    "site_correlation": "Fix the correlation of sites' sensitivity and specificity.",
}
DIFFERENCES = {"differences": "List tests whose accuracies should be compared pair by pair."}
USES = {
    "combine": 'Also report the accuracy of a combination, such as "t1 or t2".',
    "at_prevalence": "Give predictive values at this prevalence, not the study's.",
}
REFERENCE = {"reference": "Add a table that takes the named test as a gold standard."}
DUPLICATES = {"duplicates": "Say whether to keep or drop repeats that are always identical."}
RATERS = {"raters": "If each row is a subject, list the raters' columns, separated by commas."}
LONG_RATINGS = {
    **SUBJECT,
    "rater": "If each row is one rating, name the column of rater IDs.",
    "rating": "If each row is one rating, name the column of ratings.",
}
EFFECTS = {
    f"{unit}_effect": f"Choose the distribution of the {unit}s' random effects: normal (default) "
    "or mixture, which is a mixture of normal distributions."
    for unit in ("subject", "rater")
}
REFERENCE_RATER = {"reference": "Add a table that takes the named rater as a gold standard."}

DESIGNS = {
    "latent-class": DesignHelp(
        "Use this design for binary tests on the same subjects, with no gold standard.",
        "--tests t1,t2,t3 --prevalence farm",
        {
            "tests": "List the columns of test results, separated by commas.",
            **COUNT,
            "cells": "List the four count columns of a 2x2 table: ++, +-, -+ and --.",
            "positives": "Name a column of how many of each row's --count were positive.",
            "repeats": "Count --positives out of this many runs (a number or column).",
            **dict.fromkeys(
                ("subject", "test", "result"), "Name these columns if each row is one result."
            ),
            **DUPLICATES,
            **PREVALENCE,
            **KNOWN,
            **FIXED,
            **BINARY_TESTS,
            **LEVELS,
            **dict.fromkeys(
                ("pool_size", "pool"), "Name a column of pool sizes, or of each member's pool ID."
            ),
            **DIFFERENCES,
            **USES,
            **REFERENCE,
        },
    ),
    "resolver": DesignHelp(
        "Use this design for partial verification: every subject has one or two imperfect tests, "
        "and only some subjects have the perfect test (the resolver).",
        "--index rapid --reference culture --resolver pcr",
        {
            "index": 'Name the column of the test under study. The default is "index".',
            "reference": "Name the column of the imperfect reference test. The default is "
            '"reference".',
            "resolver": "Name the column of the perfect test, which is blank where that test was "
            'not run. The default is "resolver".',
            **COUNT,
            "strata": "List any other columns that influenced who had the perfect test.",
            "no_reference": "Say that there is no imperfect reference test. The index test's "
            "accuracy is then corrected for verification bias.",
            **USES,
            "combine": 'Also report the accuracy of a combination, such as "rapid or culture".',
        },
    ),
    "screening": DesignHelp(
        "Use this design for one imperfect screening test that is repeated over time. The file has "
        "a row for each visit.",
        "--subject id --time month --screen ecg --confirm biopsy",
        {
            "subject": 'Name the column of subject IDs. The default is "subject".',
            "time": 'Name the column of visit times or dates. The default is "time".',
            "screen": 'Name the column of screening results. The default is "screen".',
            "confirm": "Name the column of confirmatory results, which is blank after a negative "
            'screen. The default is "confirm".',
            "unconfirmed": "Say that the study has no confirmatory test.",
            "sensitivity": "Fix the screen's sensitivity. By default it is estimated.",
            "specificity": "Fix the screen's specificity. By default it is estimated.",
            "at": "List the times at which to report cumulative incidence. The default is the "
            "quartiles of the visit times.",
            "covariates": 'Model risk factors by proportional hazards, with a formula such as "age '
            '+ sex".',
            "prevalent": "Allow some subjects to have the disease already at entry.",
            "baseline": "If the times are dates, name a column of entry dates, or give one entry "
            "date for everyone. Time is then counted in days.",
            "date_order": "Give dmy, mdy or ymd if the dates could be read in more than one way.",
            "duplicates": "Give drop to leave out any row that copies an earlier row.",
        },
    ),
    "ordinal-raters": DesignHelp(
        "Use this design for a sample of raters who grade subjects on an ordinal scale.",
        "--subject slide --rater pathologist --rating grade",
        {
            **RATERS,
            **LONG_RATINGS,
            "categories": "List the grades from lowest to highest. This is needed if the grades "
            "are words.",
            "classes": "Give the number of true classes. By default there is one for each grade "
            "that was used.",
            "covariates": "Model the ratings by a formula in covariates of the raters or the "
            "subjects.",
            **EFFECTS,
            **DUPLICATES,
            **REFERENCE_RATER,
        },
    ),
    "expert-panel": DesignHelp(
        "Use this design for a sample of raters who each give a yes/no rating, with or without a "
        "panel of experts whose accuracy is known.",
        "--raters r1,r2,r3,r4,r5 --experts e1,e2,e3 --expert-logit=-4.5,0.1,0.2",
        {
            **RATERS,
            **LONG_RATINGS,
            "experts": "List the experts' columns, or their IDs if each row is one rating. State "
            "their accuracy in one of the three ways below.",
            **dict.fromkeys(
                ("expert_sensitivity", "expert_specificity"),
                "Give each expert's sensitivity and specificity, if the experts make their errors "
                "independently.",
            ),
            "expert_logit": "Give g0,g1,g2. For a diseased subject, the probability that t experts "
            "say yes is proportional to exp(g0 + g1 t + g2 t^2), or to 1 if all say yes. The same "
            "holds for the number who say no to a healthy subject.",
            "expert_table": "List the probabilities that 0, 1, 2, ... experts say yes, first for a "
            "healthy subject and then for a diseased one.",
            **EFFECTS,
            **DUPLICATES,
            **REFERENCE_RATER,
        },
    ),
    "categorical": DesignHelp(
        "Use this design for results with more than two categories, for more than two latent "
        "classes, or to estimate the accuracy of each of a fixed set of raters.",
        "--tests a,b,c,d --classes 3",
        {
            "tests": "If each row is a subject, list the columns of the tests or raters, separated "
            "by commas.",
            **COUNT,
            **LONG_RATINGS,
            "categories": "List the categories in order, lowest first. By default numbers are in "
            "rising order, and words in alphabetical order.",
            "classes": "Give the number of latent classes. By default there is one for each "
            "category if all tests share one scale. Otherwise there are two, or as many as --truth "
            "has.",
            **PREVALENCE,
            "truth": "Name a column of true classes, blank where unknown.",
            **CLUSTER,
            "cluster_classes": "Sort the clusters into this many latent classes of their own. By "
            "default each cluster has a normal random effect, which needs --classes 2.",
            **DUPLICATES,
            **REFERENCE,
        },
    ),
    "continuous": DesignHelp(
        "Use this design for an assay with a numeric result, alone or with binary tests.",
        "--values titre --transform log --tests pcr --cutoffs 40",
        {
            "values": "List the columns of measured values. <5 is read as censored.",
            "transform": "Apply none (default), log, log10, log1p or box-cox to the values. To set "
            "one column, write it as in od=log.",
            "variances": "Give the two classes unequal (default) or equal variances.",
            "lower_is_positive": "Say that the diseased have lower values in every column.",
            "lower": "List the columns in which the diseased have lower values.",
            "steps": "Give x2 for doubling dilutions, 1 for rounding to whole numbers, or none. By "
            "default this is detected.",
            "undetected": "List more words that mean no signal, like Undetermined or ND.",
            "limits": "Give the limits of detection, as in 5,5000 or od=5:5000.",
            "cutoffs": "Report accuracy at these cut-offs, as in 40,100 or od=40.",
            "at_specificity": "Report the cut-off that gives each of these specificities.",
            "tests": "List the columns of any binary tests, separated by commas.",
            **COUNT,
            **SUBJECT,
            **PREVALENCE,
            **KNOWN,
            **FIXED,
            **dict.fromkeys(
                (*BINARY_TESTS, *LEVELS, *DIFFERENCES),
                "These options, for binary tests, clusters and sites, are explained by: goldless "
                "fit latent-class --help",
            ),
            **USES,
            **REFERENCE,
        },
    ),
}
