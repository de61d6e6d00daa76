"""The habits of the weather services whose files are recognised. One table reader reads them all."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Meaning:
    """What is known of a variable. The file's numbers are divided by `divisor`, and `trace` becomes 0."""

    units: str = ""
    long_name: str = ""
    comment: str = ""
    divisor: float = 1
    trace: float | None = None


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


def _meanings(by_unit: Mapping[str, str]) -> dict[str, Meaning]:
    """Expand {units: "NAME its long name; NAME; ..."}."""
    return {
        name: Meaning(units, long_name)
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

PROVIDERS = {
    "knmi": Provider(("(?i)STN", "(?i)YYYYMMDD"), has_legend=True, timezone="UTC", hour="H"),
    "meteofrance": Provider(
        ("(?i)NUM_POSTE", "(?i)AAAAMM(JJ(HH)?)?"),
        _meanings(_METEO_FRANCE),
        flag_prefix="Q",
        flag_meanings={0: "protected", 1: "validated", 2: "doubtful", 9: "filtered"},
    ),
    "dwd": Provider(("(?i)STATIONS_ID", "(?i)MESS_DATUM"), _meanings(_DWD), skip=("EOR",), flag_group="QN"),
    # Anyone might choose these names, so only NOAA's capitals count.
    "noaa": Provider(("STATION", "DATE", "|".join(_meanings(_NOAA))), _meanings(_NOAA)),
}

_LEGEND_UNITS = {
    "m/s": "m s-1",
    "J/cm2": "J cm-2",
    "(graden|degrees) Celsius": "degC",
    "graden|degrees": "degree",
    "uur|uren|hours?": "h",
    "procent(en)?|percents?": "%",
    "achtsten|octants": "okta",
    "mm": "mm",
    "hPa": "hPa",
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


def read_legend(lines: Sequence[str], names: Sequence[str]) -> dict[str, Meaning]:
    """The meanings in lines of the form "NAME = Dutch (in 0.1 unit) / English (in 0.1 unit)"."""
    entries = [re.match(r"\W*(\w+)\s*[=:]\s*(.*)", line) for line in lines]
    legend = {entry[1].upper(): entry[2].strip(' ;,"') for entry in entries if entry}
    meanings = {}
    for name in names:
        # Hourly files explain T10N and name its column T10.
        longer = [key for key in legend if key[:-1] == name and key not in names]
        if text := legend.get(name) or (len(longer) == 1 and legend[longer[0]]):
            english = text.rpartition(" / ")[2]
            found = (unit for word, unit in _LEGEND_UNITS.items() if re.search(rf"\bin \(?(0\.1 )?({word})\b", text))
            meanings[name] = Meaning(
                units=next(found, ""),
                long_name=re.split(r"( in)? \(|;", english)[0],
                comment=f"In the file: {english}",
                divisor=10 if re.search(r"\bin \(?0[.,]1 ", text) else 1,
                trace=-1 if re.search(r"-1 (voor|for) <", text) else None,
            )
    return meanings
