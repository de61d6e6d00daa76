import socket

import cartopy
import cartopy.crs as ccrs
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapefile
import xarray as xr
from matplotlib.text import Text

import stxr
from stxr import StxrError

matplotlib.use("Agg")
NOTE = "Simulated data, not measurements"


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    """No socket is opened, no option is changed, and cartopy's folders are empty."""
    opened, options = [], dict(plt.rcParams)

    def refuse(*args, **kwargs):
        opened.append(args)
        raise OSError("no network in this test")

    monkeypatch.setattr(socket, "socket", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    for folder in ("data_dir", "pre_existing_data_dir"):
        monkeypatch.setitem(cartopy.config, folder, tmp_path)
    yield
    plt.close("all")
    assert not opened
    assert dict(plt.rcParams) == options


@pytest.fixture(scope="module")
def ds():
    return stxr.tutorial.western_france().sel(time="2012")


@pytest.fixture(scope="module")
def fit(ds):
    model = stxr.Matern(sigma=1, beta=0.3, nu=0.5, range=200, alpha=1, a=0.75, b=0.5)
    return ds.stcov.fit(model, method="pairwise", standardize="station")


@pytest.fixture(scope="module")
def field(ds, fit):
    return ds.stcov.predict(fit, ds.stcov.grid(60), slice("2012-01-14", "2012-01-15"))


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def drawn(ax, gid):
    (artist,) = (child for child in ax.get_children() if child.get_gid() == gid)
    return artist


def waves(lon, lat):
    ds = xr.Dataset(coords={"lon": lon, "lat": lat})
    return ds.assign(z=np.cos(np.radians(ds.lat)) * np.sin(np.radians(ds.lon)))


def test_a_map_shows_mean_uncertainty_stations_and_coasts(ds, field):
    figure = field.stcov.plot.map("temperature", time="2012-01-15")
    figure.canvas.draw()
    for ax, name in zip(figure.axes, ["temperature", "temperature_std"], strict=False):
        expected = field[name].sel(time="2012-01-15").transpose("lat", "lon")
        np.testing.assert_allclose(ax.collections[0].get_array(), expected)
        assert "2012-01-15" in ax.get_title()
        np.testing.assert_allclose(drawn(ax, "network").get_offsets()[:, 1], ds.lat)
        assert 100 < len(drawn(ax, "coasts").get_xdata()) < 3000
    assert {"temperature (°C)", "standard deviation (°C)", "46°N", "2°W", NOTE} <= set(texts(figure))
    inked = figure.get_tightbbox()
    assert figure.bbox_inches.contains(*inked.p0) and figure.bbox_inches.contains(*inked.p1)


def test_measured_data_get_no_note_and_a_lone_array_one_panel(field):
    figure = field["radiation"].isel(time=0).stcov.plot.map(vmin=0, vmax=9)
    assert len(figure.axes) == 2
    assert figure.axes[0].collections[0].get_clim() == (0, 9)
    assert "radiation (MJ m⁻²)" in texts(figure) and NOTE not in texts(figure)


def test_the_stacked_layout_is_drawn_like_the_other(ds, fit, field):
    cube = ds.to_dataarray(name="weather").assign_coords(units=("variable", ["MJ m-2", "degC", "%"]))
    result = cube.stcov.predict(fit, ds.stcov.grid(60), "2012-01-15")
    for figure in (result.stcov.plot.map("humidity"), result.sel(variable="humidity").stcov.plot.map()):
        expected = field["humidity_std"].isel(time=1).transpose("lat", "lon")
        np.testing.assert_allclose(figure.axes[1].collections[0].get_array(), expected)
        assert "humidity (%)" in texts(figure)


@pytest.mark.parametrize(
    ("lon", "width", "label"),
    [
        (np.arange(0.0, 360, 10), 360, "180°"),
        (np.arange(-175.0, 180, 10), 360, "120°W"),
        (np.r_[170:180:2.0, -180:-170:2.0], 20, "175°W"),
        (np.r_[0:10:2.0, 350:360:2.0], 20, "5°W"),
    ],
)
def test_each_cell_lies_at_its_longitude(lon, width, label):
    figure = waves(lon, np.array([20.0, 10, 0])).stcov.plot.map()
    ax = figure.axes[0]
    corners = np.asarray(ax.collections[0].get_coordinates())
    middles = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    east, north, _ = ccrs.PlateCarree().transform_points(ax.projection, *middles.T).T
    expected = np.cos(np.radians(north)) * np.sin(np.radians(east))
    np.testing.assert_allclose(ax.collections[0].get_array(), expected, atol=1e-6)
    assert np.ptp(ax.get_xlim()) == pytest.approx(width)
    assert label in texts(figure)
    assert np.nanmax(np.abs(np.diff(drawn(ax, "coasts").get_xdata())), initial=0) < 10


def test_curvilinear_grids_points_and_poles():
    row, column = np.mgrid[:4, :5]
    curved = waves((("j", "i"), column + 0.2 * row), (("j", "i"), 50.0 + row))
    np.testing.assert_allclose(curved.stcov.plot.map().axes[0].collections[0].get_array(), curved.z)
    points = waves(("point", [178.0, -178.0]), ("point", [-17.0, -18.0]))
    dots = points.stcov.plot.map().axes[0].collections[0]
    np.testing.assert_allclose(dots.get_offsets(), [[-2, -17], [2, -18]])
    arctic = waves(("point", [0.0, 90, 180, 270]), ("point", [70.0, 75, 80, 85]))
    assert isinstance(arctic.stcov.plot.map().axes[0].projection, ccrs.LambertAzimuthalEqualArea)


def test_a_plane_is_drawn_in_km_without_coasts():
    metres = {name: (name, [0.0, 1000, 2000], {"units": "m"}) for name in "xy"}
    network = {"network_x": ("network", [1.5]), "network_y": ("network", [0.5])}
    # Release 0.1 wrote the stations like this.
    ax = xr.Dataset({"z": (("x", "y"), np.arange(9.0).reshape(3, 3))}, metres | network).stcov.plot.map().axes[0]
    assert ax.get_xlim() == (-0.5, 2.5) and ax.get_xlabel() == "x (km)" and not ax.lines
    assert ax.collections[0].get_array()[0].tolist() == [0, 3, 6]
    assert drawn(ax, "network").get_offsets().tolist() == [[1.5, 0.5]]


def test_the_users_axes_may_have_any_projection(field):
    figure, axes = plt.subplots(1, 2, subplot_kw={"projection": ccrs.Mercator()})
    assert field.isel(time=0).stcov.plot.map("humidity", ax=axes) is figure
    west, east, south, north = axes[0].get_extent(ccrs.PlateCarree())
    assert -7 < west < -4 and 1 < east < 4 and 42 < south < 43.5 and 48.5 < north < 50
    assert np.nanmax(drawn(axes[0], "coasts").get_ydata()) > 5e6
    assert NOTE in texts(figure)


def test_finer_lines_are_used_where_they_exist(tmp_path, ds):
    folder = tmp_path / "shapefiles" / "natural_earth" / "physical"
    folder.mkdir(parents=True)
    with shapefile.Writer(str(folder / "ne_10m_coastline")) as writer:
        writer.field("name", "C")
        writer.line([[[-2, 45], [-1, 46]], [[100, 0], [101, 0]]])
        writer.record("coast")
    ax = ds.stcov.plot.stations(labels=False).axes[0]
    np.testing.assert_array_equal(drawn(ax, "coasts").get_ydata(), [45, 46, np.nan])
    assert len(drawn(ax, "borders").get_ydata()) > 10


def test_stations_are_labelled_and_starred(ds, field):
    ax = ds.stcov.plot.stations(["S12", "S13"]).axes[0]
    assert [text.get_text() for text in ax.texts] == ds.station.values.tolist()
    np.testing.assert_allclose(ax.collections[1].get_offsets()[:, 1], ds.lat[-2:])
    assert field.stcov.plot.stations(labels=False).axes[0].get_title() == "13 stations"


def test_fields_share_a_scale_in_each_row():
    model = stxr.Matern(sigma=[1, 3], beta=0.5, nu=0.5, range=2, alpha=1, a=1, b=1)
    at = xr.Dataset(coords={name: (name, np.arange(4.0), {"units": "km"}) for name in "yx"})
    draws = stxr.simulate(model, at, 3, n=2, seed=1)
    axes, second = draws.stcov.plot.fields().axes, draws["z2"][0]
    assert [ax.get_title() for ax in axes[:3]] == ["time 0", "time 1", "time 2"]
    np.testing.assert_allclose(axes[4].collections[0].get_array(), second[1])
    assert {ax.collections[0].get_clim() for ax in axes[3:6]} == {(second.min().item(), second.max().item())}
    assert "realization 1" in draws.sel(realization=1).stcov.plot.map("z1", time=2).axes[0].get_title()


def test_dollars_are_no_formula(ds):
    name = r"$\nonsense{$"
    odd = ds[["humidity"]].isel(station=[0, 1]).rename(humidity=name).assign_coords(station=[name, "b"])
    odd[name].attrs = {}
    for figure in (odd.stcov.plot.map(time="2012-01-02"), odd.stcov.plot.stations()):
        figure.canvas.draw()
        assert name in texts(figure)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "2 times, from 2012-01-14 to 2012-01-15.*time="),
        ({"time": "2013-01-01"}, "selects nothing"),
        ({"time": "2012-01-15", "variable": "wind"}, "no variable wind.*radiation, temperature"),
    ],
)
def test_a_bad_selection_is_named(field, arguments, message):
    with pytest.raises(StxrError, match=message):
        field.stcov.plot.map(**arguments)


def test_wrong_axes_and_dimensions_are_named(ds, field):
    plot, axes = field.isel(time=0).stcov.plot, plt.subplots(1, 2)[1]
    with pytest.raises(StxrError, match=r"must hold 2 matplotlib axes\. It holds 1"):
        plot.map("humidity", ax=axes[0])
    with pytest.raises(StxrError, match="needs cartopy axes"):
        plot.map("humidity", ax=axes)
    with pytest.raises(StxrError, match="varies along component"):
        field.isel(time=0).expand_dims(component=["a", "b"]).stcov.plot.map("humidity")
    hours = field.isel(time=[0, 0]).assign_coords(time=np.array(["2012-01-15T00", "2012-01-15T01"], "datetime64[ns]"))
    with pytest.raises(StxrError, match="as in time='2012-01-15 00:00'"):
        hours.stcov.plot.map("humidity", time="2012-01-15")
    with pytest.raises(StxrError, match="at most 8"):
        ds.stcov.plot.fields()


def test_calibration_shows_the_pit_and_each_stations_error(ds, fit):
    validation = ds.stcov.cross_validate(fit)
    left, right = ds.stcov.plot.calibration(validation, "humidity").axes[:2]
    expected = np.histogram(validation.residuals["humidity_pit"], 10, (0, 1), density=True)[0]
    np.testing.assert_allclose([bar.get_height() for bar in left.patches], expected)
    np.testing.assert_allclose(right.collections[0].get_array(), validation.by_station["humidity_rmse"])
    with pytest.raises(StxrError, match="cross_validate"):
        ds.stcov.plot.calibration(validation.scores)


def test_stations_have_the_colours_of_their_readings(ds, fit):
    gappy = ds.assign(humidity=ds.humidity.where(ds.station != "S03"))
    field = gappy.stcov.predict(fit, ds.stcov.grid(60), slice("2012-01-14", "2012-01-15"))
    readings = gappy.humidity.sel(time="2012-01-15").dropna("station")
    for result, observed in [(field, None), (field.drop_encoding(), gappy)]:
        values, spread = result.stcov.plot.map("humidity", time="2012-01-15", observed=observed).axes[:2]
        dots = drawn(values, "network")
        np.testing.assert_allclose(dots.get_array(), readings)
        assert dots.norm is values.collections[0].norm and dots.norm.vmax >= readings.max()
        np.testing.assert_allclose(drawn(spread, "network").get_offsets()[:, 1], readings.lat)
    # After arithmetic the readings would not match the values.
    (ax, _) = (field.humidity / 100).assign_attrs(field.humidity.attrs).stcov.plot.map(time="2012-01-15").axes
    assert drawn(ax, "network").get_array() is None


@pytest.fixture(scope="module")
def from_files(ds, fit, tmp_path_factory):
    """A projected map after NetCDF and after Zarr, from data in which one station has no humidity."""
    tmp_path = tmp_path_factory.mktemp("maps")
    gappy = ds.assign(humidity=ds.humidity.where(ds.station != "S03"))
    own = gappy.stcov.fit(fit.model, method="pairwise", standardize="station")
    field = gappy.stcov.predict(own, ds.stcov.grid(60, crs=2154), "2012-01-15")
    field.to_netcdf(tmp_path / "map.nc")
    field.to_zarr(tmp_path / "map.zarr", zarr_format=2)
    return [xr.load_dataset(tmp_path / "map.nc"), xr.load_dataset(tmp_path / "map.zarr", engine="zarr")]


def test_files_keep_the_stations_that_measured_each_variable(ds, from_files):
    y = pyproj.Transformer.from_crs(4326, 2154, always_xy=True).transform(ds.lon, ds.lat)[1] / 1000
    for read in from_files:
        axes = read.stcov.plot.map(["temperature", "humidity"]).axes
        np.testing.assert_allclose(drawn(axes[0], "network").get_offsets()[:, 1], y, atol=0.002)
        np.testing.assert_allclose(drawn(axes[2], "network").get_offsets()[:, 1], np.delete(y, 2), atol=0.002)
        assert 6000 < np.nanmedian(drawn(axes[0], "coasts").get_ydata()) < 7000


@pytest.mark.parametrize(
    ("lon", "lat", "sea"),
    [
        # Biscay, Poitou, Ireland, the Irish Sea; and the Pacific, Chukotka, Australia, Antarctica.
        ([-4, 0, -8, -5], [45.5, 46.5, 53, 53.7], [True, False, False, True]),
        ([180, 183, 135, 20], [0, 67, -25, -80], [True, False, False, False]),
    ],
)
def test_the_sea_can_be_masked(lon, lat, sea):
    points = xr.Dataset({"z": ("point", np.arange(4.0))}, {"lon": ("point", lon), "lat": ("point", lat)})
    dots = points.stcov.plot.map(mask_sea=True).axes[0].collections[0]
    assert np.ma.getmaskarray(dots.get_array()).tolist() == sea


def test_dry_is_white():
    rain = abs(waves(np.arange(4.0), np.arange(3.0))).rename(z="precip")
    cells = rain.stcov.plot.map().axes[0].collections[0]
    assert cells.to_rgba(0.0) == (1, 1, 1, 1) != cells.to_rgba(np.nan)
    assert rain.stcov.plot.map(cmap="gray").axes[0].collections[0].cmap.name == "gray"
    assert (rain - rain.mean()).stcov.plot.map().axes[0].collections[0].norm.vmin < 0


def test_stations_are_chosen_and_labelled_by_name(ds):
    named = ds.isel(station=slice(3)).assign_coords(name=("station", ["Le Mans", "Brest", "Brest"]))
    ax = named.stcov.plot.stations("le mans").axes[0]
    assert [text.get_text() for text in ax.texts] == ["Le Mans", "Brest", "Brest"]
    assert ax.collections[1].get_offsets()[0, 1] == ds.lat[0]
    assert named.stcov.plot.stations(labels=True).axes[0].texts[0].get_text() == "S01"
    assert named.stcov.plot.series("humidity", "Le Mans").axes[0].get_title("left") == "Le Mans (station S01)"
    with pytest.raises(StxrError, match=r"Several stations are named Brest.*S02, S03"):
        named.stcov.plot.stations("Brest")


def test_long_names_leave_room_for_the_scores(ds):
    names = [f"temporal + advected(anisotropic(vertical(matern(nu=0.{k})))) + matern(b=0) + local" for k in range(1, 5)]
    table = pd.DataFrame({"model": names, "rmse": [1, 2, 3, 4], "crps": [4, 3, 2, 1]})
    for scores in (table, pd.concat([table, table])):
        figure = ds.stcov.plot.scores(scores)
        figure.canvas.draw()
        assert all(ax.bbox.width > 1.5 * figure.dpi and ax.bbox.height > 1.5 * figure.dpi for ax in figure.axes)
        assert ["".join(text.get_text().split()) for text in figure.axes[0].get_yticklabels()] == [
            name.replace(" ", "") for name in names
        ]


def test_reliability_sets_frequencies_against_probabilities(ds):
    observed = xr.zeros_like(ds[["humidity"]].isel(time=slice(20)))
    observed["humidity"].loc[{"time": observed.time[[0, *range(10, 17)]]}] = 5
    chance = xr.full_like(observed.humidity, 0.25).where(observed.time < observed.time[10], 0.85)
    result = chance.expand_dims(humidity_threshold=[5.0, 6.0]).to_dataset(name="humidity_exceedance")
    _, reached, never = result.isel(station=[4, 2]).stcov.plot.reliability(observed).axes[0].lines
    np.testing.assert_allclose(reached.get_xydata(), [[0.25, 0.1], [0.85, 0.7]])
    np.testing.assert_allclose(never.get_ydata(), 0)
    one = result.sel(humidity_threshold=5).stcov.plot.map(time="2012-01-01", observed=observed)
    assert drawn(one.axes[0], "network").get_array() is None
    amounts = observed.assign_coords(humidity_threshold=5).stcov.plot.map(time="2012-01-01")
    assert "at least" not in amounts.axes[0].get_title()
    assert "at least 5" in one.axes[0].get_title() and one.axes[0].collections[0].get_clim() == (0, 1)
    with pytest.raises(StxrError, match="exceed="):
        observed.stcov.plot.reliability(observed)
    with pytest.raises(StxrError, match="no reading at the result's stations"):
        result.isel(station=[0]).stcov.plot.reliability(observed.isel(station=[1, 2]))


@pytest.mark.filterwarnings("error:DatetimeIndex.values")
def test_readings_are_found_in_a_time_zone(ds, fit):
    local = ds.assign_coords(time=ds.indexes["time"].tz_localize("UTC").tz_convert("Europe/Paris"))
    field = local.stcov.predict(fit, ds.stcov.grid(60)).isel(time=[3])
    for observed in (None, local):
        ax = field.stcov.plot.map("humidity", observed=observed).axes[0]
        np.testing.assert_allclose(drawn(ax, "network").get_array(), ds.humidity.isel(time=3))
