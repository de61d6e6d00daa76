"""A damaged fit is refused before HDF5 reads it."""

import hashlib
from pathlib import Path

import netCDF4
import pytest
import xarray as xr

import stxr

SECTOR = 512


@pytest.fixture
def saved(tmp_path):
    stxr.load_fit(Path(__file__).parents[1] / "saved" / "version_1.nc").save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def zeroed(whole, start):
    return whole[:start] + bytes(len(whole[start : start + SECTOR])) + whole[start + SECTOR :]


def test_no_damaged_file_reaches_hdf5(saved, monkeypatch):
    whole = saved.read_bytes()
    starts = range(0, len(whole), SECTOR)
    without_seal = zeroed(whole, len(whole) - SECTOR)
    damaged = [zeroed(whole, start) for start in starts]
    damaged += [zeroed(without_seal, start) for start in starts[1:]]
    damaged += [whole[:length] for length in (*range(SECTOR + 1, len(whole) - 100, 1000), len(whole) - 1)]
    monkeypatch.setattr(xr, "load_dataset", lambda *_, **__: pytest.fail("HDF5 was asked to read it"))
    for contents in set(damaged) - {whole}:
        saved.write_bytes(contents)
        with pytest.raises(stxr.StxrError, match=r"damaged.*Restore"):
            stxr.load_fit(saved)


def test_a_sealed_file_is_netcdf_and_is_as_the_manual_says(saved):
    assert xr.load_dataset(saved).attrs["stxr_format"] >= 2
    body, digits = saved.read_bytes().split(b"\nstxr seal, sha256: ")
    assert hashlib.sha256(body).hexdigest() == digits.decode()


def test_a_fit_that_another_program_annotated_loads_with_a_warning(saved):
    before = stxr.load_fit(saved)
    with netCDF4.Dataset(saved, "a") as file:
        file.history = "For the thesis"
    with pytest.warns(stxr.StxrWarning, match="lost its seal"):
        assert stxr.load_fit(saved).model == before.model
