"""Small slow plants for the tests."""

import numpy as np


def pair(a, b, c, settling, inputs=None, outputs=None, **plant):
    """Two agents, each with that system, whose inputs also reach each other's."""
    a, b, c = (np.array(it, float, ndmin=2) for it in (a, b, c))
    own = {
        "inputs": {"u": inputs or {"range": [-1, 1], "fallback": 0}},
        "outputs": {"y": outputs or {"target": 0}},
    }
    matrices = np.kron(np.eye(2), a), np.kron([[1, 0.3], [0.2, 1]], b), np.kron(np.eye(2), c)
    plant = {"period": 1, "settling": settling, "noise": 0.003, "drift": 0.005} | plant
    plant |= {name: it.tolist() for name, it in zip("ABC", matrices, strict=True)}
    return {"version": 2, "plant": {"kind": "statespace", **plant}, "agents": {"a": own, "b": own}}


def lags(**more):
    """With a time constant of 20 samples."""
    return pair(-0.05, 0.05, 1, 80, **more)
