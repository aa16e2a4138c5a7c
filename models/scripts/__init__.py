"""A study's model as a program that stands alone, in PyMC or in JAGS. Nothing here imports PyMC.

Each part of a model writes its statements once, in the module named `_text` beside it. They are in
the index notation of `expressions`, which `for_pymc` and `for_jags` translate.
"""
