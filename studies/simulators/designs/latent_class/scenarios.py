"""The named latent-class scenarios."""

from typing import Any

KANG_AGE_LOGIT = (-1.5093, 0.7245, -0.1271)
KANG_ACCURACY = {
    1: ((0.85, 0.68, 0.91), (0.90, 0.93, 0.85)),
    2: ((0.95, 0.95, 0.95), (0.95, 0.95, 0.95)),
    3: ((0.85, 0.90, 0.75), (0.80, 0.75, 0.90)),
    4: ((0.95, 0.90, 0.85), (0.75, 0.80, 0.85)),
    5: ((0.95, 0.85, 0.75), (0.95, 0.85, 0.75)),
}
SCENARIOS: dict[str, dict[str, Any]] = {
    f"kang-{number}-n{size}": {
        "truth": {
            "subjects": size,
            "sensitivity": sensitivity,
            "specificity": specificity,
            "age_logit": KANG_AGE_LOGIT,
        }
    }
    for number, (sensitivity, specificity) in KANG_ACCURACY.items()
    for size in (122, 500, 1000)
}
SCENARIOS["hui-walter"] = {
    "truth": {"sensitivity": (0.9, 0.8), "specificity": (0.95, 0.9), "prevalence": (0.1, 0.6)}
}
SCENARIOS["dependent-tests"] = {
    "truth": {
        "subjects": 3000,
        "sensitivity": (0.9, 0.8, 0.7, 0.85, 0.75),
        "specificity": (0.95, 0.9, 0.97, 0.85, 0.92),
        "sigma": (0.7, 1.0),
    },
    "model": {"dependence": "random-effect"},
}
FOUR_TESTS = {"sensitivity": (0.85, 0.8, 0.9, 0.75), "specificity": (0.9, 0.9, 0.95, 0.92)}
SCENARIOS["covarying-tests"] = {"truth": FOUR_TESTS | {"covariance": {"t1:t2": (0.03, 0.06)}}}
SCENARIOS["accuracy-by-age"] = {
    "truth": FOUR_TESTS | {"subjects": 600, "age_slope": {"sensitivity[t1]": 0.5}}
}
SCENARIOS["herds"] = {"truth": {"clusters": 40, "cluster_sd": 1.0}}
SCENARIOS["meta-analysis"] = {
    "truth": {
        "subjects": 2250,
        "sites": 15,
        "prevalence": tuple(round(0.1 + 0.04 * study, 2) for study in range(15)),
        "sensitivity": (0.8, 0.85),
        "specificity": (0.92, 0.97),
        "site_sd": {"t1": (0.6, 0.6)},
        "site_correlation": -0.4,
    }
}
SCENARIOS["free-herds"] = {
    "truth": {
        "subjects": 3000,
        "clusters": 60,
        "infected_clusters": 0.4,
        "prevalence": 0.25,
        "cluster_precision": 10.0,
        "sensitivity": (0.85, 0.7),
        "specificity": (0.97, 0.99),
    }
}
SCENARIOS["pooled-samples"] = {
    "truth": {"subjects": 600, "prevalence": 0.05, "pool_size": (1, 5, 10)}
}
EXAMPLE = "kang-1-n500"
