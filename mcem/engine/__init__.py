"""The EM driver, acceleration, quadrature and workers."""
