"""What the help says of each design: what it is for, an example, and its own flags."""

from typing import NamedTuple


class DesignHelp(NamedTuple):
    """A design's purpose, the flags of an example, and a line on each of its keywords.

    A keyword whose line is empty is only named, and left to the help of latent-class.
    """

    purpose: str
    example: str
    flags: dict[str, str]


COUNT = {"count": "how many subjects each row stands for"}
PREVALENCE = {
    "prevalence": 'a formula, such as "farm" or "age + I(age**2)"',
    "standardise": "a census file, with those columns and one of weight",
}
KNOWN = dict.fromkeys(
    ("truth", "validation"), "a column of known states; one marking stored samples"
)
FIXED = {"fixed": '"specificity[t1]=1", or "prevalence[farm=A]=0"'}
DIFFERENCES = {"differences": "tests whose accuracies to compare"}
BINARY_TESTS = {
    "dependence": "none, covariance or random-effect",
    "dependent": "the pairs, as t1:t2,t3:t4, or who shares the effect",
    "dependent_in": "where pairs covary: diseased, healthy or both",
    "covariance_by": "a column of groups that get their own covariances",
    "covariance_form": "multiplicative, or additive as in many scripts",
    "loadings": "the random effect's scale: class, common or test",
    "accuracy": 'a formula, such as "sensitivity[t1] ~ age"',
}
CLUSTER = {"cluster": "a column of herds, between which prevalence varies"}
LEVELS = {
    **CLUSTER,
    "free_clusters": "only a share of the herds has the disease",
    "cluster_distribution": "of their prevalence: logit-normal or beta",
    "design_prevalence": "count a herd as free below this prevalence",
    **dict.fromkeys(("site", "varying"), "a column of sites, and the tests that vary by site"),
    "site_correlation": "fix that of a site's sensitivity and specificity",
}
USES = {
    "combine": 'tests taken together, as "t1 or t2"',
    "at_prevalence": "the prevalence that predictive values are for",
}
REFERENCE = {"reference": "one to take as perfect, in a table for comparison"}
DUPLICATES = {"duplicates": "keep or drop repeated results that never differ"}
LONG_RATINGS = {
    "subject": "the column of subjects' IDs",
    "rater": "with a row per rating: the column of raters' IDs",
    "rating": "with a row per rating: the column of ratings",
}
EFFECTS = {
    "subject_effect": "the subjects' effects: normal or mixture",
    "rater_effect": "the raters' effects: normal or mixture",
}
RATERS = {"raters": "with a row per subject: a column for each rater"}

DESIGNS = {
    "latent-class": DesignHelp(
        "Binary tests on the same subjects, none of them perfect.",
        "--tests t1,t2,t3 --prevalence farm",
        {
            "tests": "the result columns, separated by commas",
            **COUNT,
            "cells": "four counts: both +, first only, second only, neither",
            "positives": "how many of each row's --count were positive",
            "repeats": "or of so many runs on a subject: a column or a number",
            "subject": "the column of subjects' IDs",
            **dict.fromkeys(("test", "result"), "their two columns, if there is a row per result"),
            **DUPLICATES,
            **PREVALENCE,
            **KNOWN,
            **FIXED,
            **BINARY_TESTS,
            **LEVELS,
            **dict.fromkeys(
                ("pool_size", "pool"), "a column of pools' sizes; or of each member's pool"
            ),
            **DIFFERENCES,
            **USES,
            **REFERENCE,
        },
    ),
    "resolver": DesignHelp(
        "A perfect test on a chosen sample only, after one or two imperfect tests.",
        "--index rapid --reference culture --resolver pcr",
        {
            "index": "the index test's column",
            "reference": "the reference test's column",
            "resolver": "the perfect test's column, blank where it was not run",
            **COUNT,
            "strata": "other columns that decided who was resolved",
            "no_reference": "there is none: correct for verification bias",
            **USES,
        },
    ),
    "screening": DesignHelp(
        "One imperfect screen, repeated over time, with a row for each visit.",
        "--subject id --time month --screen ecg --confirm biopsy",
        {
            "subject": "the column of subjects' IDs",
            "time": "the column of visit times or dates",
            "screen": "the screening result's column",
            "confirm": "the confirmatory result's column",
            "unconfirmed": "there is no confirmatory test",
            "sensitivity": "fixed if given, else estimated",
            "specificity": "fixed if given, else estimated",
            "at": "the times at which to report incidence",
            "covariates": 'a formula of risk factors, such as "age + sex"',
            "prevalent": "some subjects have the disease at entry",
            "baseline": "for dates: a column of entry dates, or one date",
            "date_order": "dmy, mdy or ymd",
            "duplicates": "drop a row that copies an earlier one",
        },
    ),
    "ordinal-raters": DesignHelp(
        "A sample of raters who grade subjects on an ordered scale.",
        "--subject slide --rater pathologist --rating grade",
        {
            **RATERS,
            **LONG_RATINGS,
            "categories": "the scale, lowest first, if it is in words",
            "classes": "the number of true classes",
            "covariates": "a formula of the raters' or subjects' covariates",
            **EFFECTS,
            **DUPLICATES,
            **REFERENCE,
        },
    ),
    "expert-panel": DesignHelp(
        "A sample of raters who say yes or no, with or without experts.",
        "--raters r1,r2,r3,r4,r5 --experts e1,e2,e3 --expert-logit=-4.5,0.1,0.2",
        {
            **RATERS,
            **LONG_RATINGS,
            "experts": "the experts' columns, or their IDs",
            "expert_sensitivity": "of each expert, if they err independently",
            "expert_specificity": "the same",
            "expert_logit": "or the experts' accuracy as g0,g1,g2",
            "expert_table": "or P(0, 1, ... say yes) if healthy, then if diseased",
            **EFFECTS,
            **DUPLICATES,
            **REFERENCE,
        },
    ),
    "categorical": DesignHelp(
        "Results with several categories, several classes, or named raters.",
        "--tests a,b,c,d --classes 3",
        {
            "tests": "with a row per subject: a column for each test or rater",
            **COUNT,
            **LONG_RATINGS,
            "categories": "their order, lowest first, if they are words",
            "classes": "the number of true classes",
            **PREVALENCE,
            "truth": "a column with the true class, where it is known",
            **CLUSTER,
            "cluster_classes": "put the herds in so many classes, not on a scale",
            **DUPLICATES,
            **REFERENCE,
        },
    ),
    "continuous": DesignHelp(
        "An assay that gives a number, alone or with binary tests.",
        "--values titre --transform log --tests pcr --cutoffs 40",
        {
            "values": "the columns of values; one such as <5 is censored",
            "transform": "none, log, log10, log1p or box-cox; or as od=log",
            "variances": "of the two classes: unequal or equal",
            "lower_is_positive": "the diseased have the lower values",
            "lower": "or the columns in which they do",
            "steps": "x2 for dilutions, 1 for rounding, none; or as v1=x2",
            "undetected": "words for no signal, besides such as Undetermined",
            "limits": "the assay's range, as 5,5000, or as v1=5:5000",
            "cutoffs": "where to report accuracy, as 40,100, or as v1=40",
            "at_specificity": "report the cut-off that meets each of these",
            "tests": "the columns of any binary results",
            **COUNT,
            "subject": "the column of subjects' IDs",
            **PREVALENCE,
            **KNOWN,
            **FIXED,
            **dict.fromkeys(BINARY_TESTS, "for the tests, as in latent-class"),
            **LEVELS,
            **DIFFERENCES,
            **USES,
            **REFERENCE,
        },
    ),
}
