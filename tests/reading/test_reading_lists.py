"""A list of stations gives covariates too, and may be a GeoDataFrame."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from stxr.errors import StxrError, StxrWarning
from stxr.reading import open_stations

DATA = pd.DataFrame({"station": ["A", "B"], "date": "2020-01-01", "temp": [1.5, 2.5]})
SITES = pd.DataFrame({"station": ["B", "A"], "lat": [46.0, 45.0], "lon": [16.0, 15.0], "dist_sea": [120.5, 3.0]})


def test_further_numbers_become_coordinates(tmp_path):
    (tmp_path / "sites.csv").write_text(
        "station;lat;lon;dist_sea (km);slope;wigos;opened;typo;owner;temp;distance;year\n"
        "B;46,5;16;120,500;-999;06260;19500101;1;me;9;5;1950\n"
        "A;45,5;15;3;4;06270;19600101;2x;you;8;6;1960\n"
    )
    ds = open_stations(DATA, tmp_path / "sites.csv")
    assert set(ds.coords) == {"station", "time", "lat", "lon", "dist_sea", "slope", "temp_", "distance_"}
    assert ds.dist_sea.values.tolist() == [3, 120.5] and ds.dist_sea.units == "km"
    np.testing.assert_array_equal(ds.slope, [4, np.nan])
    assert ds.temp.values.tolist() == [[1.5], [2.5]]


def test_a_covariate_can_be_skipped_or_replaced_or_come_from_a_dataset():
    assert "dist_sea" not in open_stations(DATA, SITES, columns="skip=dist_sea").coords
    ds = open_stations(DATA, SITES)
    assert open_stations(ds, SITES.assign(dist_sea=[2, 1])).dist_sea.values.tolist() == [1, 2]
    xr.testing.assert_equal(open_stations(DATA, ds), ds)


@pytest.fixture
def points():
    geopandas = pytest.importorskip("geopandas")
    geometry = geopandas.points_from_xy(SITES.lon, SITES.lat, [500, 20], crs=4326)
    return geopandas.GeoDataFrame(SITES.drop(columns=["lat", "lon"]), geometry=geometry)


# In degrees, in metres with the northing first, in UTM, and in grads from Paris.
@pytest.mark.parametrize("epsg", [4326, 3035, 32633, 4807])
def test_points_in_any_crs(points, epsg):
    ds = open_stations(DATA, points.to_crs(epsg))
    np.testing.assert_allclose([ds.lat, ds.lon, ds.dist_sea], [[45, 46], [15, 16], [3, 120.5]], atol=1e-6)
    assert ds.elevation.values == pytest.approx([20, 500])


def test_points_with_their_ids_in_the_index_or_beside_the_data(points):
    assert open_stations(DATA, points.set_index("station").geometry).lat.values.tolist() == [45, 46]
    assert open_stations(points.merge(DATA)).lat.values.tolist() == [45, 46]


def test_geometries_that_give_no_position(points):
    bare = points.set_crs(None, allow_override=True)
    for wrong, message in [
        (bare, "no CRS"),
        (points.set_geometry(points.to_crs(3035).buffer(10)), "type Polygon"),
        (points.to_crs(3035).set_crs(4326, allow_override=True), "outside their CRS"),
    ]:
        with pytest.raises(StxrError, match=message):
            open_stations(DATA, wrong)
    assert open_stations(DATA, bare.assign(lat=SITES.lat, lon=SITES.lon)).lat.values.tolist() == [45, 46]
    with pytest.warns(StxrWarning, match="'lat' does not agree"):
        assert open_stations(DATA, points.assign(lat=SITES.lon, lon=SITES.lon)).lat.values.tolist() == [45, 46]
    with pytest.warns(StxrWarning, match="no position for A"):
        open_stations(DATA, points.set_geometry(points.geometry.where([True, False])))
