"""The solver of `masked` finds its own signals in the turned sum, and undoes part of the turn."""

from __future__ import annotations

import numpy as np
from scipy.optimize import least_squares

from dmid_nodes.commands.audit.recording import seen_residual
from dmid_nodes.identification.masked import SPARE_ROWS, Masked
from dmid_nodes.identification.method import Array

# Past this many unknowns the first guess is not refined, which would take minutes.
MOST_UNKNOWNS, MOST_STEPS = 1000, 30
OWN_SECRET_WEIGHT = 0.3
ROUNDING = 1e-9


def uncovered(solver: Masked) -> tuple[Array, Array]:
    """Estimates of the inputs' span and of the residual, transformed as the solver's layout is.

    What its own signals explain of them over the whole window is left out.
    """
    assert solver.team_sum is not None
    layout, inputs = solver.layout, sum(solver.problem.input_counts)
    cells = [cell for fold in layout.cells for cell in fold]
    mixture = solver.team_sum[: inputs + SPARE_ROWS]
    span = np.linalg.svd(mixture, full_matrices=False)[2][:inputs]
    residual = seen_residual(solver.team_sum, inputs) * solver.start_size
    norm = np.sqrt(solver.samples)
    own = layout.transform(np.vstack([solver.basis, solver.outputs / norm]))
    # Its turned inputs lie in the span, and so do its turned outputs but for their residual.
    rest = np.vstack([0 * solver.basis, -residual[solver.problem.own_rows] / norm])
    secret = np.linalg.pinv(mixture @ span.T) @ solver.secrets[: len(mixture)]
    turned = _weights(span, rest, own, secret, cells) @ span + rest

    hidden = np.vstack([span, residual])
    found = np.zeros_like(hidden)
    for cell in cells:
        # The nearest orthogonal map from its turned signals to its true ones.
        (there, turned_part), (here, own_part) = (
            np.linalg.qr(it[:, cell].T) for it in (turned, own)
        )
        left, _, right = np.linalg.svd(turned_part @ own_part.T)
        found[:, cell] = hidden[:, cell] @ there @ left @ right @ here.T
    sizes = np.linalg.norm(found, axis=1)
    found -= found @ np.linalg.pinv(own) @ own
    # What rounding leaves is shaped like the solver's own signals, and scores take no note of size.
    found[np.linalg.norm(found, axis=1) < ROUNDING * sizes] = 0
    return found[:inputs], found[inputs:]


def _weights(span: Array, rest: Array, own: Array, secret: Array, cells: list[slice]) -> Array:
    """W, such that W span + rest has the same products as `own` within every cell.

    `secret` is the solver's G_i in the span's terms, which W must undo for its inputs.
    """
    (count, _), (size, inputs) = own.shape, secret.shape
    grams = np.array([span[:, it] @ span[:, it].T for it in cells])
    crosses = np.array([rest[:, it] @ span[:, it].T for it in cells])
    wanted = np.array([own[:, it] @ own[:, it].T - rest[:, it] @ rest[:, it].T for it in cells])
    upper, unit = np.triu_indices(count), np.eye(count)
    on_secret = OWN_SECRET_WEIGHT * np.kron(unit[:inputs], secret.T)

    def mismatch(flat: Array) -> Array:
        weights = flat.reshape(count, size)
        half = (weights @ grams / 2 + crosses) @ weights.T
        products = (half + half.swapaxes(1, 2) - wanted)[:, *upper]
        undone = on_secret @ flat - OWN_SECRET_WEIGHT * np.eye(inputs).ravel()
        return np.concatenate([products.ravel(), undone])

    def slopes(flat: Array) -> Array:
        half = np.einsum("ia,cjb->cijab", unit, flat.reshape(count, size) @ grams + crosses)
        return np.vstack(
            [(half + half.swapaxes(1, 2))[:, *upper].reshape(-1, flat.size), on_secret]
        )

    start = own @ own[:inputs].T @ np.linalg.pinv(secret)
    if len(cells) == 1 or not 0 < start.size <= MOST_UNKNOWNS:
        return np.asarray(start)
    found = least_squares(mismatch, start.ravel(), slopes, max_nfev=MOST_STEPS)
    return np.asarray(found.x.reshape(count, size))
