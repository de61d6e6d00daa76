"""A check of the whole contract of a covariance family, for the tests of a plugin."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from stxr.errors import StxrError
from stxr.models.checks import check_evaluation
from stxr.models.model import Model, variable_count
from stxr.models.notation import as_model, as_text
from stxr.models.temporal import Nugget
from stxr.parallel import one_blas_thread
from stxr.testing import cases, recovery, validity

__all__ = ["check_model"]

#: So many sets of legal values are tried. They go round these numbers of variables and of dimensions.
_DRAWS = 48
_VARIABLES = (1, 2, 3)
_DIMENSIONS = (2, 2, 2, 3, 3)
#: The noise keeps the matrices of a smooth or a constant field regular.
_NOISE = Nugget(sigma=0.2, beta=0)


def check_model(model: type[Model] | Model | str, *, seed: int = 0) -> None:
    """Raise an `AssertionError` with the reason, if a family breaks the contract of `Model`.

    Over random legal parameters, 1 to 3 variables and layouts in 2 and 3 dimensions, it checks the shapes, the
    proportionality to ``amplitude``, the symmetry C_ij(h, u) = C_ji(-h, -u) and positive semi-definiteness. The
    sites have random values of each attribute that the family reads. Then each parameter must have an effect of
    its own, the model must survive a saved fit, and a fit to simulated data must recover it. Passing is evidence
    of validity, and no proof.

    Parameters
    ----------
    model
        A family, or a model such as ``Advected(Matern(b=0))``, whose given values stay fixed.
    seed
        Another seed tries other parameters, layouts and data.
    """
    chosen = as_model(model)
    rng = np.random.default_rng(seed)
    with one_blas_thread():
        for draw in range(_DRAWS):
            variables = variable_count(chosen) or _VARIABLES[draw % len(_VARIABLES)]
            dimensions = _DIMENSIONS[draw % len(_DIMENSIONS)]
            if dimensions == 2 or not cases.refuses_chords(chosen, variables):
                _check_validity(chosen, variables, dimensions, rng)
        _check_fitting(chosen, rng)


def _check_validity(model: Model, variables: int, dimensions: int, rng: np.random.Generator) -> None:
    with _checking("legal parameters", model):
        legal = cases.random_model(model, variables, dimensions, rng)
    with _checking("evaluation", legal):
        validity.check_shapes(legal, variables)
        check_evaluation(legal, dimensions)
    with _checking("symmetry", legal):
        validity.check_symmetry(legal, dimensions, rng)
    with _checking("positive semi-definiteness", legal):
        validity.check_matrices(legal, variables, dimensions, rng)
        validity.check_dense_grid(legal, dimensions, *rng.spawn(1))


def _check_fitting(model: Model, rng: np.random.Generator) -> None:
    space = cases.parameter_space(model, variable_count(model) or 2, dimensions=2)
    x = cases.away_from_start(space, rng)
    truth = space.model(x)
    with _checking("identifiability", truth):
        recovery.check_effects(space, x, rng)
    with _checking("simulation", truth):
        data = recovery.simulated(truth + _NOISE, rng)
        known = recovery.fitted(data, truth + _NOISE)
    with _checking("saving and loading", truth):
        recovery.check_round_trip(known, rng)
    with _checking("recovery", truth):
        recovery.check_recovery(recovery.fitted(data, model + _NOISE), known, len(x))


@contextmanager
def _checking(what: str, model: Model) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        reason = error if isinstance(error, StxrError) else f"{type(error).__name__}: {error}"
        raise AssertionError(f"{as_text(model)} fails the check of {what}. {reason}\nThe model: {model!r}") from error
