"""Polygons as weighted sites, against areas and means that geometry gives in closed form."""

import geopandas
import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr

import stxr
from stxr import StxrError, StxrWarning
from stxr.results.labels import Field, Frame, label
from stxr.stations.layout import read_record
from stxr.stations.regions import Regions

UTM = 32632
EAST, NORTH = 500_000, 5_100_000


def box(west, south, east, north):
    """From km within the test area."""
    return shapely.box(EAST + 1000 * west, NORTH + 1000 * south, EAST + 1000 * east, NORTH + 1000 * north)


def regions(*shapes, crs=UTM):
    return geopandas.GeoSeries(shapes, index=list("abcdef")[: len(shapes)], crs=crs)


def network(**coords):
    coords = {name: ("station", values, {"units": "m"} if name in "xy" else {}) for name, values in coords.items()}
    return xr.Dataset({"t": (("station", "time"), np.zeros((3, 2)))}, coords | {"time": [0, 1]})


PLANE = network(x=EAST + np.array([0, 40e3, 0]), y=NORTH + np.array([0, 0, 30e3]))
STATIONS = read_record(PLANE.assign_attrs(crs=UTM))[0].sites
#: 40 × 30 cells of 1 km, whose elevation in m is ten times the km towards the east.
DEM = xr.DataArray(
    np.tile(10 * (np.arange(40) + 0.5), (30, 1)),
    {"y": NORTH + 1000 * (np.arange(30)[::-1] + 0.5), "x": EAST + 1000 * (np.arange(40) + 0.5)},
    attrs={"crs": UTM},
)
WITH_A_HOLE = box(0, 0, 20, 20).difference(box(2, 2, 10, 12))
IN_PARTS = shapely.MultiPolygon([box(1, 1, 3, 3), box(30, 20, 36, 26)])
TINY = box(7.2, 7.2, 7.21, 7.21)
THIN = shapely.LineString([(EAST, NORTH), (EAST + 39_000, NORTH + 29_000)]).buffer(5)


@pytest.mark.parametrize("crs", [UTM, 4326, 3035, 3857])
def test_a_lattice_gives_each_shape_its_area_and_its_centroid(crs):
    shapes = regions(WITH_A_HOLE, IN_PARTS, TINY, THIN)
    read = Regions.read(shapes.segmentize(500).to_crs(crs), None, STATIONS)
    np.testing.assert_allclose(read.weights.sum(axis=1), 1)
    centroids = shapes.centroid.get_coordinates().to_numpy() / 1000
    np.testing.assert_allclose(read.weights @ read.sites.positions, centroids, atol=0.002, rtol=0)
    # UTM shrinks lengths by 0.9996 on its central meridian.
    np.testing.assert_allclose(read.targets.coords["region_area"], shapes.area / 1e6 / 0.9996**2, rtol=2e-4)
    assert np.diff(read.weights.indptr).max() < 2000


@pytest.mark.parametrize("crs", [UTM, 4326])
@pytest.mark.parametrize("dem", [DEM, DEM.T, DEM.sortby("y").expand_dims(band=[1]).chunk()])
def test_a_cell_of_a_dem_counts_by_the_share_that_is_covered(crs, dem):
    shapes = regions(box(1.75, 3, 4, 4.5), WITH_A_HOLE, TINY).segmentize(500).to_crs(crs)
    read = Regions.read(shapes, dem, STATIONS)
    expected = [(0.25 * 15 + 25 + 35) / 2.25, (400 * 100 - 80 * 60) / 320, 75]
    np.testing.assert_allclose(read.weights @ read.sites.elevation, expected, rtol=1e-4)


def test_cells_in_degrees_count_by_their_area_on_the_ground():
    stations = read_record(network(lon=[170.0, -170, 180], lat=[10.0, 10, 70]))[0].sites
    dem = xr.Dataset(coords={"lat": np.arange(70) + 0.5, "lon": np.arange(170, 190) + 0.5})
    dem["elevation"] = (dem.lat > 35) * 1000.0 + 0 * dem.lon
    across_the_date_line = shapely.MultiPolygon([shapely.box(175, 0, 180, 70), shapely.box(-180, 0, -175, 70)])
    geod = pyproj.Geod(ellps="WGS84")
    north, whole = (geod.geometry_area_perimeter(shapely.box(0, low, 10, 70).segmentize(0.1))[0] for low in (35, 0))

    read = Regions.read(regions(across_the_date_line, crs=4326), dem, stations)
    assert len(read.sites) == 700
    assert (read.weights @ read.sites.elevation)[0] == pytest.approx(1000 * north / whole, rel=1e-3)
    assert read.targets.coords["region_area"].item() == pytest.approx(whole / 1e6, rel=1e-3)
    lattice = Regions.read(regions(across_the_date_line, crs=4326), None, stations, lattice_cells=3000)
    assert (lattice.weights @ (lattice.sites.positions[:, 1] > 35))[0] == pytest.approx(north / whole, abs=0.01)


def test_covariates_come_from_the_dem():
    dem = xr.Dataset({"elevation": DEM, "forest": DEM / 400})
    read = Regions.read(regions(box(0, 0, 20, 5)), dem, STATIONS, ["forest"])
    assert (read.weights @ read.sites.attributes["forest"])[0] == pytest.approx(0.25, rel=1e-4)
    with pytest.raises(StxrError, match=r"covariate forest.*at="):
        Regions.read(regions(TINY), None, STATIONS, ["forest"])


def test_cells_without_data_are_left_out_and_named():
    dem = DEM.where(DEM < 100)
    with pytest.warns(StxrWarning, match=r"only a part of the region a \(50%\)"):
        read = Regions.read(regions(box(0, 0, 20, 5)), dem, STATIONS)
    assert (read.weights @ read.sites.elevation)[0] == pytest.approx(50, rel=1e-4)
    with pytest.raises(StxrError, match="no data in the region b"):
        Regions.read(regions(TINY, box(20, 0, 30, 5)), dem, STATIONS)


def test_a_plane_without_a_crs_takes_polygons_without_one():
    record, layout = read_record(PLANE)
    for dem in (None, DEM.drop_attrs()):
        read = Regions.read(regions(box(0, 0, 4, 2), crs=None), dem, record.sites, unit=layout.unit)
        np.testing.assert_allclose(read.weights @ read.sites.positions, [[502, 5101]])


def test_a_result_is_labelled_by_region(tmp_path):
    record, layout = read_record(stxr.tutorial.western_france().isel(time=slice(3)))
    table = geopandas.GeoDataFrame(geometry=regions(shapely.box(-1, 46, 0, 47), shapely.box(0, 46, 1, 47), crs=4326))
    frame = Frame.of(record, layout, Regions.read(table, None, record.sites).targets)
    result = label([Field("", np.zeros((3, 3, 2)), "mean of {}")], frame)
    assert result["humidity"].dims == ("region", "time") and result["region"].values.tolist() == ["a", "b"]
    assert shapely.contains_xy(table.geometry.values, result["lon"], result["lat"]).all()
    result.to_netcdf(tmp_path / "regions.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "regions.nc"), result)


BOW_TIE = shapely.Polygon([(EAST, NORTH), (EAST + 9, NORTH + 9), (EAST + 9, NORTH), (EAST, NORTH + 9)])


@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        (regions(TINY, BOW_TIE), "region b is invalid: Self-intersection.*make_valid"),
        (regions(TINY, shapely.Polygon()), "b has an empty geometry"),
        (regions(None, TINY), "a has an empty geometry"),
        (regions(), "no regions"),
        (regions(TINY, crs=None), "no CRS.*set_crs"),
        (regions(TINY, crs=4326), "in degrees, but their coordinates are not"),
        (regions(TINY, box(0, 2000, 5, 2005)), "region b lies far from the stations.*CRS"),
        (regions(TINY.centroid), "no polygon, but a Point"),
        (regions(TINY, TINY).set_axis(["a", "a"]), "a occurs more than once.*dissolve"),
        ([TINY], "GeoDataFrame or a GeoSeries.*stxr\\[gis\\]"),
    ],
)
def test_bad_polygons_are_named(shapes, message):
    with pytest.raises(StxrError, match=message):
        Regions.read(shapes, None, STATIONS)


def test_a_region_outside_the_network_gets_a_warning_and_points_are_no_dem():
    with pytest.warns(StxrWarning, match="region a lies far from the stations, by up to 60 km"):
        Regions.read(regions(box(100, 0, 105, 5)), None, STATIONS)
    with pytest.raises(StxrError, match="must be a raster"):
        Regions.read(regions(TINY), PLANE, STATIONS)
