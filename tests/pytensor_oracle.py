"""PyTensor's own evaluation of a model, against which the tape is held."""

import numpy as np
import pymc as pm
import pytensor
import pytest

from goldless.models.inference.density import Density
from goldless.models.priors.from_pymc import PLAIN


def assert_tape_equals_pytensor(specification):
    specification.unsampled = ()
    density, rng = Density(specification), np.random.default_rng(1)
    values = density.free(specification.start(1, rng))
    for name, support in density.supports.items():
        if support is None:
            values[name] = values[name] + rng.normal(0, 0.3, values[name].shape)
        elif (
            support != "simplex"
            and not ((support[0] < values[name]) & (values[name] < support[1])).all()
        ):
            values[name] = np.broadcast_to(np.add(*support) / 2, values[name].shape)
    model = pm.model.transform.conditioning.remove_value_transforms(density.model)
    inputs, log_density = (
        [model.rvs_to_values[model[name]] for name in density.shapes],
        model.logp(),
    )
    outputs = [log_density, *pytensor.grad(log_density, inputs)]
    expected, *slopes = pytensor.function(inputs, outputs, mode=PLAIN)(
        *map(values.get, density.shapes)
    )
    found = density(density.flatten(values)[None], 1)
    assert found.objective[0] == pytest.approx(expected, abs=1e-5)
    np.testing.assert_allclose(
        found.gradient[0], np.concatenate([s.ravel() for s in slopes]), rtol=1e-3, atol=1e-3
    )
