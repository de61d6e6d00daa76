"""The paper's case study on the KNMI Januaries, with its figures. Usage: python benchmarks/case_study.py"""

import pandas as pd
from inputs import OUTPUT, THREE, knmi, show

import stxr

HELD_OUT = ["273", "348"]
RECIPE = {"method": "pairwise", "window": (500, 2), "standardize": "station"}

ds = knmi("2003", "2012", januaries=True)[THREE]
table = ds.stcov.compare(stxr.paper_models(), HELD_OUT, own_past=True, **RECIPE)
fit = table.attrs["fits"]["NS-D"]
show("The four models, scored on two stations", table)
print(f"\n{fit}")
empirical = ds.stcov.covariance(fit).covariance.sel(distance=0, lag=0)
measured = pd.DataFrame([[empirical.loc[pair].item() for pair in fit.colocated]], ["empirical"], fit.colocated.columns)
show("Colocated covariances", pd.concat([fit.colocated, measured]), 2)
show("The profile over b, with all stations", ds.stcov.profile("temporal + matern", **RECIPE), 1)

day, whole = "2012-01-15", ds.stcov.fit("temporal + matern", **RECIPE)
hidden = ds.where(~ds.station.isin(HELD_OUT) | (ds.time.dt.year < 2012))
days = slice("2012-01-14", "2012-01-16")
figures = {
    "stations": ds.stcov.plot.stations(HELD_OUT),
    "map": ds.stcov.predict(whole, ds.stcov.grid(2), day).stcov.plot.map("temperature"),
    "variogram": ds.stcov.plot.variogram(fit, variable="temperature", lags=20),
    "covariance-in-space": ds.stcov.plot.covariance(fit, lag=1),
    "covariance-in-time": ds.stcov.plot.covariance(fit, distance=0),
    "surface": ds.stcov.plot.surface(fit),
    "fields": ds.stcov.simulate(fit, ds.stcov.grid(5), days, seed=0).stcov.plot.fields(),
    "series": hidden.stcov.simulate(fit, HELD_OUT, "2012-01", n=100, seed=0).stcov.plot.series(None, HELD_OUT[0], ds),
    "scores": ds.stcov.plot.scores(table),
    "calibration": ds.stcov.plot.calibration(ds.stcov.cross_validate(whole)),
}
OUTPUT.mkdir(exist_ok=True)
for name, figure in figures.items():
    figure.savefig(OUTPUT / f"knmi-{name}.png", dpi=110)
print(f"\nThe figures are in {OUTPUT}.")
