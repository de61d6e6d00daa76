"""Exact answers for job B and job D, in plain NumPy. They share no code with the package."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

#: The targets of job D, along x and along y.
AXIS = np.linspace(0, 600, 50)


def covariance(distance, lag, variance, scale, alpha, a, b, tau):
    psi = alpha * abs(lag) ** (2 * a) + 1
    return variance / psi**tau * np.exp(-distance / (scale * psi ** (b / 2)))


def nll(ds, nugget, *field):
    """The exact negative log-likelihood, by the Durbin-Levinson recursion for a reversible vector process."""
    z, xy = ds.z.values, np.c_[ds.x, ds.y]
    days, n = z.shape
    gamma = np.array([covariance(cdist(xy, xy), lag, *field) for lag in range(days)])
    gamma[0] += nugget * np.eye(n)
    # The regression on the earlier days, latest first, on (station, day, station).
    slopes, variance, total = np.zeros((n, days, n)), gamma[0], 0.0
    for t in range(days):
        known = slopes[:, :t].reshape(n, -1)
        error = z[t] - known @ z[:t][::-1].ravel()
        total += (np.linalg.slogdet(2 * np.pi * variance)[1] + error @ np.linalg.solve(variance, error)) / 2
        if t + 1 < days:
            rest = gamma[t + 1] - known @ gamma[1 : t + 1][::-1].reshape(-1, n)
            partial = np.linalg.solve(variance, rest.T).T
            slopes[:, :t] -= (partial @ known).reshape(n, t, n)[:, ::-1]
            slopes[:, t], variance = partial, variance - partial @ rest.T
    return total


def kriging_mean(ds, nugget, *field):
    """On (day, y, x), from all values at once."""
    z, xy = ds.z.values, np.c_[ds.x, ds.y]
    days, within = range(len(z)), cdist(xy, xy)
    matrix = np.block([[covariance(within, t - s, *field) for t in days] for s in days]) + nugget * np.eye(z.size)
    weights = cho_solve(cho_factor(matrix), z.ravel()).reshape(z.shape)
    between = cdist(np.stack(np.meshgrid(AXIS, AXIS), axis=-1).reshape(-1, 2), xy)
    cross = [covariance(between, lag, *field) for lag in days]
    return np.array([sum(cross[abs(t - s)] @ weights[s] for s in days) for t in days]).reshape(len(z), 50, 50)
