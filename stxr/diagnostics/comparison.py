"""Several models on the same data, side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stxr.diagnostics.scores import COLUMNS
from stxr.diagnostics.validation import cross_validate
from stxr.errors import StxrError
from stxr.estimation.adaptations.combined import AdaptingEstimator
from stxr.estimation.adaptations.request import Adapt
from stxr.models.notation import as_model
from stxr.prediction.applied_fit import AppliedFit
from stxr.stations.record import Record


def compare(
    record: Record,
    attrs: Sequence[Mapping],
    models: Any,
    left_out: np.ndarray | None,
    own_past: bool,
    past: Any,
    unit_variance: bool | None,
    adapt: Any = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit each model without the stations that are left out, and score it on them. The lowest CLIC is first."""
    named = models if isinstance(models, Mapping) else {str(model): model for model in models}
    if not named or isinstance(models, str):
        raise StxrError("Give the models to compare as {name: model}, for example stxr.paper_models().")
    candidates = {name: as_model(model) for name, model in named.items()}
    training = record if left_out is None else record.at_stations(np.setdiff1d(np.arange(len(record.sites)), left_out))
    has_bounds = options.get("bounds") is not None or options.get("order") is not None
    wanted = Adapt.read(adapt, by_default=False, has_bounds=has_bounds)
    estimator = AdaptingEstimator.prepare(training, attrs, list(candidates.values()), wanted, **options)
    fits = {name: estimator.fit(model, unit_variance, warns_of_misfit=False) for name, model in candidates.items()}
    rows = []
    for fit in fits.values():
        applied = AppliedFit.of(fit, record)
        scores = cross_validate(applied, left_out, own_past, applied.offsets(past, 0)).scores.iloc[-1]
        rows.append([fit.nll, fit.clic, *scores, fit.converged])
    table = pd.DataFrame(rows, pd.Index(list(candidates), name="model"), ["nll", "clic", *COLUMNS, "converged"])
    table.attrs["fits"] = fits
    return table.sort_values("clic", kind="stable")
