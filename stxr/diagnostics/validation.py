"""Cross-validation: stations are left out and predicted from the rest, with one factorisation for all."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stxr.climate.new_sites import Atlas, SiteClimate
from stxr.climate.transforms import Transform
from stxr.diagnostics.scores import COLUMNS, joint_log_score, scores
from stxr.errors import StxrError
from stxr.models.model import Model
from stxr.parallel import run, task
from stxr.prediction.applied_fit import Setting
from stxr.prediction.kriging import Neighbourhood, Network
from stxr.prediction.observed import Observed, observed_around
from stxr.prediction.predict import check_result, time_chunks
from stxr.stations.timeline import Timeline


@dataclass(frozen=True)
class Outcome:
    """The arrays are on (variable, time, left-out station), and the last two are NaN where nothing is scored."""

    mean: np.ndarray
    std: np.ndarray
    #: The prediction minus the reading, in the data's units.
    error: np.ndarray
    #: The reading's place in its predictive distribution, as a normal score.
    z: np.ndarray
    scores: pd.DataFrame


def cross_validate(setting: Setting, left_out: np.ndarray | None, own_past: bool, offsets: np.ndarray) -> Outcome:
    """Leave out the stations of these rows together, or without any, each station in turn."""
    fit, record, time = setting.fit, setting.record, setting.record.time
    stations = np.arange(len(record.sites)) if left_out is None else left_out
    sites = record.sites.take(stations)
    check_result(8 * len(fit.variables) * len(time) * len(sites), "Validate on a part of the record.")
    setting.warn_of_extrapolation(sites, time)
    own = predicted = task(Atlas.at, setting.atlas(), sites=sites)
    if not own_past:
        atlas = setting.atlas(without=None if left_out is None else sites)
        predicted = task(Atlas.at, atlas, sites=sites, each_left_out=left_out is None)
    chunks = []
    for span in time_chunks(setting, time, offsets):
        inputs = (observed_around(record, time.steps[span], offsets), setting.network, own, predicted)
        options = {"stations": stations, "together": left_out is not None, "own_past": own_past}
        chunks.append(task(_validate_chunk, *inputs, time=time.take(span), model=fit.model, **options))
    observed, mean, std, scale, joint = (np.concatenate(arrays, axis=1) for arrays in zip(*run(chunks), strict=True))

    scored = ~np.isnan(observed) & (std > 0) & (scale > 0)
    if not scored.any():
        raise StxrError("The stations that are left out have no values to compare with. Choose others.")
    transforms, table = fit._climate.transforms, []
    latent = np.array([transform.forward(values) for transform, values in zip(transforms, observed, strict=True)])
    for k, transform in enumerate(transforms):
        table.append(scores(observed[k][scored[k]], mean[k][scored[k]], std[k][scored[k]], transform))
    standardised = ((array[scored] / scale[scored]) for array in (latent, mean, std))
    table.append(scores(*standardised, Transform()) | {"joint_logs": float(np.nanmean(joint))})  # type: ignore[call-arg]
    point, spread = np.array([t.moments(m, s) for t, m, s in zip(transforms, mean, std, strict=True)]).swapaxes(0, 1)
    frame = pd.DataFrame(table, pd.Index([*fit.variables, "all"], name="variable"), list(COLUMNS))
    z = (latent - mean) / np.where(scored, std, np.nan)
    return Outcome(point, spread, np.where(scored, point - observed, np.nan), z, frame.astype(float))


def _validate_chunk(
    around: Observed,
    network: Network,
    own: SiteClimate,
    predicted: SiteClimate,
    time: Timeline,
    model: Model,
    stations: np.ndarray,
    together: bool,
    own_past: bool,
) -> tuple[np.ndarray, ...]:
    """The readings, their Gaussian predictions and their own deviations; and the joint scores on (group, time)."""
    data, count = around.anomalies, len(network.present)
    anomaly, variance = np.empty((2, count, len(time), len(stations)))
    groups = []
    for series, chosen, _ in network.patches(data).covering(network.xyz[stations], blend=False):
        # Left out together, a station is hidden from its neighbours' patches too.
        hide = (
            np.union1d(stations[chosen], np.intersect1d(stations, np.flatnonzero(series.any(axis=0))))
            if together
            else stations[chosen]
        )
        near = Neighbourhood(model, network, series | np.isin(np.arange(len(network.xyz)), hide), data, kept=hide)
        entry = np.zeros((len(network.xyz), data.shape[1], count), dtype=int)
        entry[near.station, near.step, near.variable] = np.arange(len(near.station))
        shape = (1, -1) if together else (len(chosen), -1)
        hidden = entry[hide, -1 if own_past else slice(None)].reshape(shape)
        means, covariances = near.conditioning.leave_out(hidden, entry[stations[chosen], -1].reshape(shape))
        pattern = near.conditioning.pattern
        for target, source in [(anomaly, means), (variance, np.einsum("pgww->pgw", covariances)[pattern])]:
            target[:, :, chosen] = source.reshape(len(time), -1, count).transpose(2, 0, 1)
        groups.append((chosen, shape, covariances, pattern))

    mean, total = np.array([predicted.gaussian(time, k, anomaly[k], variance[k]) for k in range(count)]).swapaxes(0, 1)
    scale, stretch = (np.array([site.cycles(time, k)[1] for k in range(count)]) for site in (own, predicted))
    observed = around.readings[:, :, stations].swapaxes(0, 1)
    latent = np.array([transform.forward(x) for transform, x in zip(own.climate.transforms, observed, strict=True)])
    usable = np.where((scale > 0) & (total > 0), scale, np.nan)
    joint = np.full((len(stations), len(time)), np.nan)
    for chosen, shape, covariances, pattern in groups:
        # In each station's own standardised units. The climate's error adds to the diagonal.
        error, ratio, whole = (
            array[:, :, chosen].transpose(1, 2, 0).reshape(len(time), *shape)
            for array in ((latent - mean) / usable, stretch / usable, total / usable**2)
        )
        for span in np.array_split(np.arange(len(time)), -(-len(time) * covariances[0].size // 2_000_000)):
            matrix = covariances[pattern[span]] * ratio[span, :, :, None] * ratio[span, :, None, :]
            np.einsum("tgww->tgw", matrix)[:] = whole[span]
            score = np.where(np.isnan(error[span]).all(axis=-1), np.nan, joint_log_score(error[span], matrix))
            joint[chosen[: shape[0], None], span] = score.T
    if together:
        joint = np.where(np.isnan(joint).all(axis=0), np.nan, np.nansum(joint, axis=0))[None]
    return observed, mean, np.sqrt(total), scale, joint
