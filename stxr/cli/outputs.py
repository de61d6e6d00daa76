"""The files that a command writes: checked before the work, and in place only once all are whole."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click
import pandas as pd
import xarray as xr

from stxr.errors import StxrError
from stxr.files import check_writable, whole_file
from stxr.progress import showing

#: What makes a spreadsheet run a cell as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
ZARR = ".zarr"
GEOTIFF = (".tif", ".tiff")
#: What `write_result` can write.
RESULT_FORMATS = (".nc", ".csv", *GEOTIFF, ZARR)


def check(path: str | None, suffixes: Sequence[str], inputs: Iterable[Path], overwrite: bool) -> None:
    """Refuse an output that could not, or should not, be written."""
    if path is None:
        return
    try:
        target = check_writable(path, overwrite=True)
        real = target.resolve()
    except RuntimeError as error:  # pathlib's word for an unknown ~user, or a loop of links
        raise StxrError(f"Cannot use the path {path}: {error}") from error
    for source in inputs:
        # A Zarr store is a folder: all that is in one is input, or would be replaced with it.
        is_in_source = any(place.exists() and place.samefile(source) for place in (real, *real.parents))
        if is_in_source or real in source.resolve().parents:
            raise StxrError(f"{path} would replace or change the input {source}. Choose another name.")
    if target.suffix.lower() not in suffixes:
        raise StxrError(f"The name {path} must end in {' or '.join(suffixes)}, which sets the format.")
    if target.suffix.lower() == ZARR and find_spec("zarr") is None:
        raise StxrError("A Zarr store needs zarr. Install it with: pip install 'stxr[zarr]'")
    if target.exists() and not overwrite:
        raise StxrError(f"{path} exists already. Choose another name, or pass --overwrite.")
    if not os.access(real.parent, os.W_OK | os.X_OK):
        raise StxrError(f"The folder {real.parent} cannot be written to. Choose another.")


def write(writers: Mapping[Any, Callable[[Path], object]], overwrite: bool) -> None:
    """Run the writer of each path that is not None, and say what was written."""
    wanted = {path: writer for path, writer in writers.items() if path is not None}
    with showing("Writing"), ExitStack() as stack:
        for path, writer in wanted.items():
            writer(stack.enter_context(whole_file(path, overwrite)))
    for path in wanted:
        click.echo(f"Wrote {Path(path).expanduser().absolute()}")


def only(result: xr.Dataset, variables: list[str]) -> xr.Dataset:
    """The prediction of some variables, which are data variables or labels along a dimension of one array."""
    if variables[0] not in result.data_vars:
        return result.sel({next(dim for dim, labels in result.indexes.items() if variables[0] in labels): variables})
    wanted = [name + end for name in variables for end in ("", "_std", "_quantile", "_exceedance")]
    kept = result[[name for name in wanted if name in result.data_vars]]
    unused = [dim for dim in result.dims if str(dim).endswith("_threshold") and dim not in kept.dims]
    return kept.assign_coords(result.drop_dims(unused).coords)


def write_result(result: xr.Dataset, path: Path) -> None:
    """A prediction in the format that the path's ending names. CSV has a row for each place and time."""
    suffix = path.suffix.lower()
    if suffix == ".nc":
        result.to_netcdf(path, engine="netcdf4")
    elif suffix == ZARR:
        # Version 3 has no settled type for text, such as station ids.
        result.to_zarr(path, zarr_format=2)
    elif suffix in GEOTIFF:
        from stxr.cli.geotiff import write_geotiff

        write_geotiff(result, path)
    else:
        write_table(_as_table(result), path)


def _as_table(result: xr.Dataset) -> pd.DataFrame:
    """Each quantile and each threshold gets a column, as in ``tmin_quantile_0.9``, so that no row is repeated."""
    from stxr.stations.crs import mapping_variables
    from stxr.stations.roles import without_bounds

    result = result.drop_vars([*mapping_variables(result), *(result.variables.keys() - without_bounds(result).keys())])
    levels = [dim for dim in result.dims if dim == "quantile" or str(dim).endswith("_threshold")]
    for dim in levels:
        for name in [name for name, array in result.data_vars.items() if dim in array.dims]:
            for k, level in enumerate(result[dim].values):
                result[f"{name}_{level:g}"] = result[name].isel({dim: k}, drop=True)
    table = result.drop_dims(levels).to_dataframe().reset_index()
    values = [name for name in table if name in result.data_vars]
    return table[[*(name for name in table if name not in values), *values]]


def write_table(table: pd.DataFrame, path: Path) -> None:
    """CSV in which text stays text in a spreadsheet."""
    texts = {str(name): table[name].map(_as_text) for name in table if table[name].dtype.kind not in "biufmM"}
    # With this line end, a cell that holds either of its characters is quoted.
    table.assign(**texts).rename(columns=_as_text).to_csv(path, index=False, lineterminator="\r\n")


def _as_text(cell: Any) -> Any:
    cell = cell.decode(errors="replace") if isinstance(cell, bytes) else cell
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" \n").startswith(_FORMULA_STARTS) else cell


def write_map(result: xr.Dataset, path: Path) -> None:
    """A row of panels for each variable."""
    write_figure(lambda: result.stcov.plot.map(), path)


def write_figure(draw: Callable[[], Any], path: Path) -> None:
    """The figure that a function draws."""
    import matplotlib
    from matplotlib import pyplot

    # A scheduled job has no screen, and a desktop should see no window flash.
    matplotlib.use("agg")
    figure = draw()
    try:
        figure.savefig(path, dpi=150, bbox_inches="tight")
    finally:
        pyplot.close(figure)
