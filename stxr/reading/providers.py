"""The habits of the weather services whose files are recognised. One table reader reads them all."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Meaning:
    """What is known of a variable. The file's numbers are divided by `divisor`."""

    units: str = ""
    long_name: str = ""
    comment: str = ""
    divisor: float = 1
    zero: float | None = None  # a code for a trace, or for none at all
    missing: tuple[float, ...] = ()  # codes for a gap in this variable alone


@dataclass(frozen=True)
class Provider:
    """A service's habits. It is recognised when each pattern of `signature` matches the name of a column."""

    signature: tuple[str, ...] = ()
    meanings: Mapping[str, Meaning] = field(default_factory=dict)
    has_legend: bool = False  # units and scales are in the lines above the header
    timezone: str | None = None
    hour: str | None = None  # a column of hours, under a name that elsewhere means something else
    skip: tuple[str, ...] = ()
    flag_prefix: str = ""
    flag_group: str = ""
    flag_meanings: Mapping[int, str] = field(default_factory=dict)
    gap_words: tuple[str, ...] = ()
    capitals: bool = True  # whether it writes the names of its columns in capitals
    prepare: Callable[[pd.DataFrame], pd.DataFrame] | None = None  # joins or splits columns
    mend: Callable[[dict[str, np.ndarray]], None] | None = None  # corrects the values in place, before they are scaled


def _meanings(by_unit: Mapping[str, str], **habits: Any) -> dict[str, Meaning]:
    """Expand {units: "NAME its long name; NAME; ..."}. All get the other fields of `Meaning` in `habits`."""
    return {
        name: Meaning(units, long_name, **habits)
        for units, entries in by_unit.items()
        for name, _, long_name in (entry.partition(" ") for entry in entries.split("; "))
    }


_METEO_FRANCE = {
    "degC": "T temperature; TD dew point; TN minimum temperature; TX maximum temperature; "
    "TM mean temperature; TNTXM mean of TN and TX; TAMPLI temperature range; "
    "TNSOL minimum temperature at 10 cm; "
    "TN50 minimum temperature at 50 cm; TMERMIN minimum sea temperature; TMERMAX maximum sea temperature",
    "mm": "RR precipitation; RR1 precipitation in one hour; ETPMON Monteith potential evapotranspiration; "
    "ETPGRILLE potential evapotranspiration at the nearest grid point",
    "m s-1": "FF wind speed; FFM mean wind speed; FF2M mean wind speed at 2 m; FXY highest 10-minute wind; "
    "FXI highest gust; FXI2 highest gust at 2 m; FXI3S highest 3-second gust",
    "degree": "DD wind direction; DXY direction of FXY; DXI direction of FXI; DXI2 direction of FXI2; "
    "DXI3S direction of FXI3S",
    "hPa": "PMER sea-level pressure; PMERM mean sea-level pressure; PMERMIN minimum sea-level pressure; "
    "TSVM mean vapour pressure",
    "J cm-2": "GLOT global radiation; DIFT diffuse radiation; DIRT direct radiation; "
    "INFRART infrared radiation; UV ultraviolet radiation",
    "%": "U relative humidity; UM mean relative humidity; UN minimum relative humidity; "
    "UX maximum relative humidity; SIGMA sunshine as a share of the day",
    "min": "INST sunshine; DG time of frost; DRR time of precipitation; DHUMEC time of wetness; "
    "DHUMI40 time with humidity up to 40%; DHUMI80 time with humidity from 80%",
    "cm": "HNEIGEF fresh snow; NEIGETOTX greatest snow depth; NEIGETOT06 snow depth at 06:00",
}
_DWD = {
    "degC": "TMK mean temperature; TXK maximum temperature; TNK minimum temperature; "
    "TGK minimum temperature at 5 cm; TT_TU temperature",
    "mm": "RSK precipitation; RS precipitation; R1 precipitation in one hour",
    "m s-1": "FM mean wind speed; FX highest gust",
    "hPa": "PM mean pressure; VPM mean vapour pressure",
    "%": "UPM mean relative humidity; RF_TU relative humidity",
    "h": "SDK sunshine",
    "cm": "SHK_TAG snow depth",
    "okta": "NM mean cloud cover",
    "": "RSKF code for the form of precipitation",
}
# Climate Data Online writes US or metric units as ordered, and the file does not say which.
_NOAA = {
    "": "TMAX maximum temperature; TMIN minimum temperature; TAVG mean temperature; PRCP precipitation; "
    "SNOW snowfall; SNWD snow depth; AWND mean wind speed; WSF2 highest 2-minute wind; "
    "WSF5 highest 5-second wind; MDPR precipitation over several days; MDSF snowfall over several days",
    "day": "DAPR days covered by MDPR; DASF days covered by MDSF",
    "degree": "WDF2 direction of WSF2; WDF5 direction of WSF5",
    "min": "TSUN sunshine",
    "%": "PSUN sunshine as a share of the day",
}

# GHCN-Daily's readme.txt, section III. SNxy and SXxy are soil temperatures, by ground cover and depth.
_SOIL = "; ".join(f"S{end}{cover}{depth}" for end in "NX" for cover in range(9) for depth in range(1, 8))
_GHCN_TENTHS = {
    "degC": "TMAX maximum temperature; TMIN minimum temperature; TAVG mean temperature; "
    f"TOBS temperature when observed; ADPT mean dew point; AWBT mean wet-bulb temperature; TAXN; MDTN; MDTX; "
    f"MNPN; MXPN; {_SOIL}",
    "mm": "PRCP precipitation; MDPR precipitation over several days; EVAP pan evaporation; MDEV; THIC; WESD; WESF",
    "m s-1": "AWND mean wind speed; WSF1; WSF2; WSF5; WSFG highest gust; WSFI; WSFM",
    "hPa": "ASLP mean sea-level pressure; ASTP mean pressure",
}
_GHCN_WHOLE = {
    "mm": "SNOW snowfall; SNWD snow depth",
    "%": "ACMC; ACMH; ACSC; ACSH; PSUN sunshine as a share of the day; RHAV mean relative humidity; RHMN; RHMX",
    "degree": "AWDR; WDF1; WDF2; WDF5; WDFG; WDFI; WDFM",
    "day": "DAEV; DAPR; DASF; DATN; DATX; DAWM; DWPR",
    "cm": "FRGB; FRGT; FRTH; GAHT",
    "km": "MDWM; WDMV",
    "min": "TSUN sunshine",
}
_GHCN = _meanings(_GHCN_TENTHS, divisor=10) | _meanings(_GHCN_WHOLE)

# GSOD's readme.txt. A field of nines is a gap, and the fields differ in width.
_GSOD_WIDE = {
    "degF": "TEMP mean temperature; DEWP mean dew point; MAX maximum temperature; MIN minimum temperature",
    "hPa": "SLP mean sea-level pressure; STP mean pressure",
}
_GSOD_NARROW = {
    "knot": "WDSP mean wind speed; MXSPD highest sustained wind; GUST highest gust",
    "mile": "VISIB mean visibility",
    "inch": "SNDP snow depth",
    "": "FRSHTT a digit each for fog, rain, snow, hail, thunder and tornado",
}
_GSOD = _meanings(_GSOD_WIDE, missing=(9999.9,)) | _meanings(_GSOD_NARROW, missing=(999.9,))
_GSOD |= _meanings({"inch": "PRCP precipitation"}, missing=(99.99,))

# The mandatory section of ISD's format document.
_ISD_GROUPS = {
    "TMP": ("TMP", "TMP_QC"),
    "DEW": ("DEW", "DEW_QC"),
    "SLP": ("SLP", "SLP_QC"),
    "WND": ("WDIR", "WDIR_QC", "WND_TYPE_FLAG", "WSPD", "WSPD_QC"),
}
_ISD = _meanings({"degC": "TMP temperature; DEW dew point", "m s-1": "WSPD wind speed"}, divisor=10, missing=(9999,))
_ISD |= _meanings({"hPa": "SLP sea-level pressure"}, divisor=10, missing=(99999,))
_ISD |= _meanings({"degree": "WDIR wind direction"}, missing=(999,))

# GeoSphere's metadata of its daily data: -1 is a day without rain, or without snow.
_GEOSPHERE = _meanings({"mm": "rr precipitation; rr_i; rr_iii", "cm": "sh snow depth; sh_manu; shneu_manu"}, zero=-1)
_GEOSPHERE |= _meanings({"degC": "tl_mittel mean temperature; tlmax maximum temperature; tlmin minimum temperature"})
# NDBC's historical files have a field of nines for a gap, and the fields differ in width.
_NDBC = _meanings({"": "WSPD wind speed; GST gust; WVHT wave height; DPD; APD; VIS visibility; TIDE"}, missing=(99,))
_NDBC |= _meanings({"": "WDIR wind direction; MWD; ATMP temperature; WTMP; DEWP dew point"}, missing=(999,))
_NDBC |= _meanings({"": "PRES sea-level pressure"}, missing=(9999,))
_IEM = {
    "degF": "tmpf temperature; dwpf dew point",
    "inHg": "alti altimeter setting",
    "knot": "sknt wind speed; gust highest gust",
    "inch": "p01i precipitation in one hour",
}


def with_gsod_ids(frame: pd.DataFrame) -> pd.DataFrame:
    """One column of ids for GSOD's two: the USAF number, with the WBAN number after it where there is no other."""
    if "USAF" not in frame or "WBAN" not in frame or "STATION" in frame:
        return frame
    usaf = frame["USAF"].astype(str).str.zfill(6)
    both = usaf + frame["WBAN"].astype(str).str.zfill(5).to_numpy()
    return frame.assign(STATION=usaf.where(usaf != "999999", both.to_numpy()))


def _split_isd_groups(frame: pd.DataFrame) -> pd.DataFrame:
    """ISD joins a value and its flag with a comma, so that "+0056,1" would pass for 56.1."""
    frame = frame.copy()
    for group, fields in _ISD_GROUPS.items():
        if group in frame:
            found = frame.pop(group).astype(str).str.split(",", expand=True).reindex(columns=range(len(fields)))
            frame[list(fields)] = found.to_numpy()
    # The other groups stay text.
    others = [name for name in frame.columns if re.fullmatch(r"[A-Z]{2}\d|CIG|VIS", name)]
    return frame.assign(**{name: frame[name].replace(",", "/", regex=True) for name in others})


def _mend_gsod_pressure(values: dict[str, np.ndarray]) -> None:
    """GSOD's CSV drops the first digit of STP: 006.8 is 1006.8, and 999.9 is a gap unless readings were counted."""
    if "STP" in values and values["STP"].dtype != object:
        pressure = values["STP"]
        is_gap = (pressure == 999.9) & (values.get("STP_ATTRIBUTES", 0) == 0)
        values["STP"] = np.where(is_gap, np.nan, np.where(pressure < 100, np.round(pressure + 1000, 1), pressure))


PROVIDERS = {
    "knmi": Provider(("(?i)STN", "(?i)YYYYMMDD"), has_legend=True, timezone="UTC", hour="H"),
    "meteofrance": Provider(
        ("(?i)NUM_POSTE", "(?i)AAAAMM(JJ(HH)?)?"),
        _meanings(_METEO_FRANCE),
        flag_prefix="Q",
        flag_meanings={0: "protected", 1: "validated", 2: "doubtful", 9: "filtered"},
    ),
    "dwd": Provider(("(?i)STATIONS_ID", "(?i)MESS_DATUM"), _meanings(_DWD), skip=("EOR",), flag_group="QN"),
    "ecad": Provider(
        ("(?i)SOUID|STAID", "(?i)DATE", "(?i)Q_[A-Z]{2}"),
        has_legend=True,
        skip=("SOUID",),
        flag_meanings={0: "valid", 1: "suspect", 9: "missing"},
    ),
    "ghcn": Provider(("(?i)ID", "(?i)ELEMENT", "(?i)DATA_VALUE"), _GHCN, skip=("S_FLAG", "OBS_TIME")),
    "gsod": Provider(
        ("(?i)STATION|USAF", "(?i)FRSHTT|MXSPD|SNDP|TEMP_ATTRIBUTES"),
        _GSOD,
        skip=("USAF", "WBAN"),
        prepare=with_gsod_ids,
        mend=_mend_gsod_pressure,
    ),
    "isd": Provider(
        ("STATION", "REPORT_TYPE", "TMP|DEW|SLP|WND"),
        _ISD,
        timezone="UTC",
        skip=("SOURCE", "CALL_SIGN"),
        prepare=_split_isd_groups,
    ),
    # Anyone might choose these names, so only NOAA's capitals count.
    "noaa": Provider(("STATION", "DATE", "|".join(_meanings(_NOAA))), _meanings(_NOAA)),
    "geosphere": Provider(("time", "station", r"\w+_mittel|tlmax|tlmin|so_h|\w+_manu"), _GEOSPHERE, capitals=False),
    "ndbc": Provider(("YY(YY)?", "WSPD", "WVHT"), _NDBC, timezone="UTC", gap_words=("MM",), capitals=False),
    "iem": Provider(
        ("station", "valid", "tmp[fc]|sknt|alti|p01[im]"), _meanings(_IEM), gap_words=("M",), capitals=False
    ),
}


def spell(name: str) -> str:
    """A column's name without a comment mark, and with its words joined as the services join them."""
    return re.sub(r"\b \b", "_", name.lstrip("# "))


def recognise(names: Sequence[str]) -> str:
    """The key in `PROVIDERS` of the service that writes these columns, or "none"."""
    for key, provider in PROVIDERS.items():
        if all(any(re.fullmatch(pattern, spell(name)) for name in names) for pattern in provider.signature):
            return key
    return "none"
