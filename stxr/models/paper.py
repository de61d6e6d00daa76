"""The four models that the paper compares."""

from stxr.models.gneiting import Matern
from stxr.models.model import Model
from stxr.models.temporal import Temporal


def paper_models(*, temporal: bool = True) -> dict[str, Model]:
    """The paper's S-E, NS-E, S-D and NS-D, ready for ``ds.stcov.compare``.

    They are separable (S) or not (NS), with equal (E) or different (D) smoothness and range for the
    variables. The case study adds the regional signal `Temporal` to each, and the simulation study does not.
    """
    equal = ("nu", "range")
    models = {
        "S-E": Matern(b=0, shared=equal),
        "NS-E": Matern(shared=equal),
        "S-D": Matern(b=0),
        "NS-D": Matern(),
    }
    return {name: Temporal() + model if temporal else model for name, model in models.items()}
