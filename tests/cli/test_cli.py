import csv
import errno
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from matplotlib.image import imread

import stxr
from stxr.accessor import StcovAccessor
from stxr.cli import main, outputs

MODEL = "matern(nu=0.5, a=0.5, b=0) + nugget(sigma=0.1, beta=0)"
DATA = "data.csv --stations sites.csv"
PREDICT = f"predict fit.nc {DATA}"


def run(line, *more):
    return CliRunner().invoke(main, [*shlex.split(line), *map(str, more)], catch_exceptions=False)


def succeeds(line, *more):
    result = run(line, *more)
    assert result.exit_code == 0, result.stderr
    return result.stdout


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def fails(line):
    """The one line of an error, which must have changed no file."""
    before, result = contents(), run(line)
    assert result.exit_code != 0
    assert result.stderr.startswith("Error: ") and result.stderr.count("\n") == 1
    assert contents() == before
    return result.stderr


def is_a_map(path):
    """Whether a picture is wide, and coloured over a good part."""
    image = imread(path)[..., :3]
    return image.shape[1] > 800 and (np.ptp(image, axis=2) > 0.1).mean() > 0.15


@pytest.fixture(scope="module")
def ds():
    return stxr.tutorial.western_france()[["temperature", "humidity"]].isel(station=slice(8), time=slice(124))


@pytest.fixture(scope="module")
def fit(ds):
    return ds.stcov.fit(MODEL)


@pytest.fixture(scope="module")
def inputs(ds, fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("inputs")
    ds.drop_vars(["lat", "lon"]).to_dataframe().to_csv(path / "data.csv")
    ds[["lat", "lon"]].to_dataframe().to_csv(path / "sites.csv")
    fit.save(path / "fit.nc")
    return path


@pytest.fixture(autouse=True)
def folder(inputs, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(inputs, tmp_path, dirs_exist_ok=True))


@pytest.mark.parametrize("command", ["describe", "fit", "predict", "validate", "models", "demo"])
def test_help_has_an_example_that_parses(command):
    assert command in succeeds("--help")
    examples = succeeds(f"{command} --help").partition("Example:")[2].partition("Options:")[0].strip().splitlines()
    assert examples[0].startswith(f"stxr {command}")
    for _, name, *arguments in map(shlex.split, examples):
        main.commands[name].make_context(name, arguments)


def test_help_loads_no_numerics_and_no_plotting():
    script = "import sys, stxr.cli\ntry: stxr.cli.main(['fit', '--help'])\nfinally: print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "--variables" in loaded
    assert not {"matplotlib", "cartopy", "stxr.accessor", "stxr.models", "stxr.stations"} & set(loaded)


def test_describe_helps_to_choose():
    Path("raw.csv").write_text(
        "station,time,temp (degC),temp_qc,snow,level,kind,rain,remark\n"
        "A,2020-01-13,1.5,1,,7,1,0,fine\nA,2020-01-14,,1,,7,3,0,wet\nB,2020-01-13,4.5,2,,7,2,0,wet\n"
        "B,2020-01-14,6,1,,7,2,2.5,fine\n"
    )
    lines = [" ".join(line.split()) for line in succeeds("describe raw.csv").splitlines()]
    assert {"stations 2: A, B", "empty snow", "constant level", "flags, text temp_qc, remark"} <= set(lines)
    assert "positions none: give a table of them with --stations" in lines
    rows = {line.split()[0]: line for line in lines if line}
    assert rows["temp"].startswith("temp degC 2 75% 1.5 4 6")
    assert "a code?" in rows["kind"] and "75% are 0" in rows["rain"]


def test_describe_reads_lazy_files(ds):
    ds.to_netcdf("data.nc")
    assert f"{ds['humidity'].mean().item():.5g}" in succeeds("describe data.nc")


def test_reader_options_are_split_on_the_first_equals_sign():
    Path("odd.csv").write_text("Kode,Tag,t\nA,01/02/2020,1.5\nA,02/02/2020,2.5\n")
    line = "describe odd.csv --read columns=station=Kode,time=Tag"
    assert "--read date_format=" in fails(line)
    assert "from 2020-02-01 to 2020-02-02" in succeeds(f"{line} --read date_format=dmy")


def test_fit_passes_its_flags_on(ds):
    printed = succeeds(
        f"fit {DATA} --variables humidity,temperature --method pairwise --window 300km,1D --standardize station "
        "--transform humidity=logit,0,120 -o new.nc --model",
        MODEL,
    )
    expected = ds.stcov.fit(
        MODEL,
        variables=["humidity", "temperature"],
        method="pairwise",
        window=(300, 1),
        standardize="station",
        transform={"humidity": ("logit", 0, 120)},
    )
    saved = stxr.load_fit("new.nc")
    assert saved.variables == expected.variables and saved.window == expected.window
    assert saved.nll == pytest.approx(expected.nll)
    assert repr(saved) in printed


def test_predict_to_netcdf_and_a_map(ds, fit):
    succeeds(f"{PREDICT} --time last --grid 20 --variables humidity -o field.nc --map map.png")
    expected, written = ds.stcov.predict(fit, ds.stcov.grid(20), "2006-01-31"), xr.load_dataset("field.nc")
    assert list(written) == ["humidity", "humidity_std"]
    xr.testing.assert_allclose(written, expected.drop_vars(["temperature", "temperature_std"]))
    assert is_a_map("map.png")


def test_predict_to_csv_at_points(ds, fit):
    points = pd.DataFrame({"station": ["farm", "mill"], "lat": [46.5, 47.0], "lon": [-0.5, 0.1]}).set_index("station")
    points.to_csv("points.csv")
    succeeds(f"{PREDICT} --at points.csv --time 2006-01-30/2006-02-01 -o out.csv")
    expected = ds.stcov.predict(fit, points, slice("2006-01-30", "2006-02-01"))
    written = pd.read_csv("out.csv", parse_dates=["time"]).set_index(["station", "time"]).to_xarray()
    assert written.sizes == {"station": 2, "time": 3}
    for name in expected:
        np.testing.assert_allclose(written[name], expected[name].transpose("station", "time"))


def test_predict_on_the_grid_of_a_file(ds, fit):
    (grid := ds.stcov.grid(60)).to_netcdf("grid.nc")
    ds.to_netcdf("data.nc")
    succeeds("predict fit.nc data.nc --at grid.nc --time 2003-01 -o out.nc")
    xr.testing.assert_allclose(xr.load_dataset("out.nc"), ds.stcov.predict(fit, grid, "2003-01"))


def test_validate(ds, fit):
    assert "coverage90" in succeeds(f"validate fit.nc {DATA} --leave-out S02,S05 --own-past -o scores.csv")
    expected = ds.stcov.cross_validate(fit, ["S02", "S05"], own_past=True).scores
    pd.testing.assert_frame_equal(pd.read_csv("scores.csv", index_col="variable"), expected)


def test_models():
    assert {"advected(MODEL, velocity)", "nugget(sigma, beta)"} <= set(succeeds("models").splitlines())


def test_demo_keeps_an_earlier_picture():
    Path("stxr-demo.png").write_text("mine")
    printed = succeeds("demo")
    assert "simulated" in printed and "std_error" in printed and str(Path("stxr-demo-2.png").absolute()) in printed
    assert is_a_map("stxr-demo-2.png") and Path("stxr-demo.png").read_text() == "mine"


def test_text_stays_text_in_a_spreadsheet(ds):
    texts = ["=1+1", "+2", "-3", "@SUM(A1)", "\tx", "\rx", " =1", "a\r=1"]
    odd = (ds[["temperature"]] - 50).rename(temperature="=t").assign_coords(name=("station", texts))
    outputs.write_result(odd.stcov.predict(odd.stcov.fit(MODEL), time="2003-01-05"), Path("out.csv"))
    with open("out.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows] == [*(f"'{text}" for text in texts[:-1]), "a\r=1"]
    assert all(float(row["'=t"]) < 0 for row in rows)


def test_ids_and_variables_stay_text_through_the_commands(ds):
    odd = ds.rename(humidity="@h").assign_coords(station=[f"={k}" for k in range(8)])
    odd.to_dataarray(name="weather").to_netcdf("cube.nc")
    succeeds("fit cube.nc -o odd.nc --model", MODEL)
    (
        succeeds("predict odd.nc cube.nc --time last --variables @h -o out.csv"),
        succeeds("validate odd.nc cube.nc -o scores.csv"),
    )
    assert set(pd.read_csv("out.csv")["variable"]) == {"'@h"}
    assert list(pd.read_csv("out.csv")["station"]) == [f"'={k}" for k in range(8)]
    assert "'@h" in list(pd.read_csv("scores.csv")["variable"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("describe absent.csv", "No file matches"),
        ("describe data.csv --read colour=red", "no key colour. It has columns"),
        ("describe data.csv --read dmy", "KEY=VALUE"),
        ("describe data.csv --colour", "See 'stxr describe --help'"),
        ("fit", "Missing argument"),
        ("fit data.csv", "--stations"),
        (f"fit {DATA} --variables snow", "no variable snow"),
        (f"fit {DATA} --model matren", "no model named"),
        (f"fit {DATA} --window 300", "window"),
        (f"fit {DATA} --transform humidity=logit,a,b", "logit,0,100"),
        (f"predict data.csv {DATA} -o out.nc", "not a saved fit"),
        (PREDICT, "--output, --map or both"),
        (f"{PREDICT} -o out.nc --grid 5 --at sites.csv", "not both"),
        (f"{PREDICT} -o out.nc --grid 5000", "spacing"),
        (f"{PREDICT} -o out.nc --variables snow", "no variable snow"),
        (f"{PREDICT} -o out.nc --time 15/01/2003", "Cannot read --time"),
        (f"{PREDICT} -o out.nc --time 01-02-2003", "Cannot read --time"),
        (f"{PREDICT} -o out.nc --at data.csv", "--at data.csv: a list of stations needs"),
        (f"{PREDICT} -o out.nc --map map.png --time 2003-01", "one time, and 31"),
        (f"validate fit.nc {DATA} --leave-out S99", "no station S99"),
    ],
)
def test_an_error_is_one_line(line, message):
    assert message in fails(line)


def test_a_warning_is_one_line(ds):
    ds.assign(humidity=ds["humidity"].where((ds.station != "S03") | (ds.time > ds.time[0]), -999)).to_netcdf("code.nc")
    result = run("fit code.nc --read missing=False --model", MODEL)
    lines = result.stderr.splitlines()
    assert result.exit_code == 0 and any("-999" in line for line in lines)
    assert all(line.startswith("Warning: ") for line in lines)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"fit {DATA} -o fit.nc", "--overwrite"),
        (f"fit {DATA} -o absent/fit.nc", "does not exist"),
        (f"fit {DATA} -o . --overwrite", "is a folder"),
        (f"fit {DATA} -o ~no_such_user/fit.nc", "~no_such_user"),
        (f"fit {DATA} -o fit.pickle", "must end in .nc"),
        (f"fit {DATA} -o {'x' * 300}.nc", "too long"),
        (f"{PREDICT} -o out.nc --map map.doc", "must end in .png"),
        (f"{PREDICT} -o fit.nc --overwrite", "the input fit.nc"),
        (f"{PREDICT} -o ./sites.csv --overwrite", "the input sites.csv"),
        (f"{PREDICT} -o link.csv --overwrite", "the input data.csv"),
        ("predict fit.nc 'd*.csv' -o data.csv --overwrite", "the input data.csv"),
        ("predict fit.nc data.csv --at sites.csv -o sites.csv --overwrite", "the input sites.csv"),
        ("fit store.zarr -o store.zarr/fit.nc", "the input store.zarr"),
        (f"validate fit.nc {DATA} -o data.csv --overwrite", "the input data.csv"),
    ],
)
def test_outputs_are_checked_before_the_work(line, message, monkeypatch):
    monkeypatch.setattr("stxr.cli.inputs.dataset", lambda *_: pytest.fail("the data were read"))
    Path("link.csv").symlink_to("data.csv")
    Path("store.zarr").mkdir(), Path("store.zarr/zarr.json").write_text("{}")
    assert message in fails(line)


def test_overwrite():
    Path("out.csv").write_text("old")
    succeeds(f"{PREDICT} --time last -o out.csv --overwrite")
    assert len(pd.read_csv("out.csv")) == 8


def test_a_full_disk_leaves_every_output_as_it_was(monkeypatch):
    def half_written(result, path):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(outputs, "write_map", half_written)
    Path("out.csv").write_text("old")
    assert "Cannot write map.png: No space" in fails(f"{PREDICT} --time last -o out.csv --map map.png --overwrite")


def test_a_file_that_appears_during_the_work_is_kept(fit, monkeypatch):
    monkeypatch.setattr(StcovAccessor, "fit", lambda *_, **__: Path("new.nc").write_text("theirs") and fit)
    assert run(f"fit {DATA} -o new.nc").exit_code == 1
    assert Path("new.nc").read_text() == "theirs"


@pytest.mark.parametrize(
    ("data", "stations", "fitting", "day", "low", "high"),
    [
        ("knmi/KNMI_daily_10stations_2020.txt", None, "TG", "2020-07-31", 18, 29),
        (
            "dwd/produkt_*.txt",
            "dwd/KL_Tageswerte_Beschreibung_Stationen.txt",
            f"TMK --model '{MODEL}'",
            "2022-07-19",
            22,
            33,
        ),
    ],
    ids=["knmi", "dwd"],
)
def test_from_provider_files_to_a_map_in_two_commands(shared, data, stations, fitting, day, low, high):
    variable = fitting.split()[0]
    files = shared / "data" / "files"
    source = [files / data, *(["--stations", files / stations] if stations else [])]
    succeeds(f"fit --variables {fitting} -o real.nc", *source)
    succeeds(f"predict real.nc --time {day} --grid 3 --map map.png -o field.nc", *source)
    field = xr.load_dataset("field.nc")[variable]
    assert low < field.min() < field.max() < high and field.attrs["units"] == "degC"
    assert is_a_map("map.png")
