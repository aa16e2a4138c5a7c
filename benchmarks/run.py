"""The figures behind docs/performance.md: python benchmarks/run.py [NAME ...]."""

import os
import sys
import warnings

NAMES = {
    "peers": ("stepmix", "classes", "mixture", "npsurv", "clmm", "jags", "covariance", "twophase"),
    "commands": ("startup", "demo", "herds", "units", "cohort", "crowd", "raters", "memory"),
    "analyses": ("ten_fits",),
    "slow_fits": (
        "five_raters",
        "sixty_raters",
        "many_herds",
        "loadings",
        "five_classes",
        "many_groups",
    ),
    "budgets": ("table2", "published", "scaling", "table3"),
}

if __name__ == "__main__":
    # Set before any numerical library loads, and inherited by R.
    os.environ |= {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
    from goldless.studies import GoldlessWarning
    from measuring import AbsentError

    warnings.simplefilter("ignore", GoldlessWarning)
    benchmarks = {
        name: getattr(__import__(m), name) for m, names in NAMES.items() for name in names
    }
    if unknown := set(sys.argv[1:]) - benchmarks.keys():
        sys.exit(f"No benchmark {', '.join(unknown)}. Choose from {', '.join(benchmarks)}.")
    for name in sys.argv[1:] or benchmarks:
        try:
            for row in benchmarks[name]():
                outcome = "" if row.met is None else " [met]" if row.met else " [MISSED]"
                print(f"{row.work}: {row.measured}{outcome}", flush=True)
        except AbsentError as absent:
            print(f"{name}: skipped, since {absent} is not here.", flush=True)
