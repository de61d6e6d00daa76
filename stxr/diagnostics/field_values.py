"""The anomalies that a fit's covariance describes, for setting it beside the data.

A dry day is no value of the Gaussian field: it says only that the field lies below a threshold. Taken as values, the
thresholds would have a fraction of the field's variance, and make a right model look wrong. So they give way to draws.
"""

from stxr.estimation.adaptations.censored_draws import WORTH_DRAWING, CensoredDraws
from stxr.parallel import run
from stxr.prediction.applied_fit import AppliedFit
from stxr.stations.record import Record

#: Each round draws a time given the draws around it, which at first are only guesses.
_ROUNDS = 2


def field_values(applied: AppliedFit) -> tuple[Record, str]:
    """The record as anomalies, and a comment if it is not simply the user's."""
    record = applied.record
    if record.climate is None or not any(own.is_limited for own in applied.fit.context.climate.transforms):
        return record, ""
    (climate,) = run([record.climate])
    draws = CensoredDraws(record, climate, applied.stations, climate.known)
    if max(draws.shares.values()) < WORTH_DRAWING:
        return record, ""
    for _ in range(_ROUNDS):
        draws.draw(applied.fit.model)
    comment = "Readings at a limit count as draws of the model's field beyond it."
    if draws.is_sample:
        comment += f" A sample of {len(draws.time):,} of the times is used."
    return draws.record, comment
