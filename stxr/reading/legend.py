"""What the lines above a header say of the values: their meanings, units, scales and codes for a gap."""

import re
from collections.abc import Sequence
from dataclasses import replace

from stxr.reading.providers import Meaning

#: Patterns for the units that legends name, and their spelling in CF. A longer one comes before its beginning.
_UNITS = {
    "m/s|m s-1": "m s-1",
    "km/h": "km h-1",
    "J/cm[2²]": "J cm-2",
    r"W/m\^?[2²]": "W m-2",
    r"(?:(?:graden|degrees?|deg|grad|°|º|&#176;|&deg;)[ _.]?)?(?:Celsius|C)": "degC",
    r"(?:(?:degrees?|deg|°|º)[ _.]?)?(?:Fahrenheit|F)": "degF",
    "graden|degrees": "degree",
    "uur|uren|hours?": "h",
    "procent(?:en)?|percents?|%": "%",
    "achtsten|octants|oktas?": "okta",
    "mm(?!/)|millimet(?:er|re)s?": "mm",
    "cm": "cm",
    "inch(?:es)?": "inch",
    "hPa": "hPa",
    "mbar": "mbar",
    "knots?": "knot",
}
_UNIT = "(?:" + "|".join(_UNITS) + r")(?![\w/])"
_FRACTIONS = {
    r"0[.,]1|1/10|tenths?|tienden?|zehntel|dixi[eè]mes?|d[eé]cimas?": 10,
    r"0[.,]01|1/100|hundredths?": 100,
}
_OF = r"\s*(?:of an? |of |de )?"
_SCALE = "(?:(?:1|" + "|".join(_FRACTIONS) + f"){_OF})?"
#: What follows these words is how finely the values were measured, and not their unit.
_PRECISION = re.compile(r"(?i)(resolution|accura|precis|nearest|threshold|bucket|aufl[oö]sung)[^,;)]*")

#: A line that explains a column: perhaps its place in the row, then its name, a mark or a wide gap, and a text.
_ENTRY = re.compile(
    r"\W*(?:\d+ ?- ?\d+\s+)?(?P<name>\w[\w.]*(?: \w+){0,3}?)(?:\s*[=:;,\t]|\s+-\s|\s\s|\s(?=[(\[]))(?P<text>.*)"
)

_GAP = r"(?:missing|no[ _-]?data|fill[ _]?value|fehl(?:wert|end|kenn)|ontbre+k|manquant|ausente|mancant)"
#: Codes are negative, or runs of nines or eights, or the largest number of 16 bits or of a logger.
_CODE = r"(?<![\w.,-])(-\d+(?:[.,]\d+)?|(?:9{2,}|8{3,})(?:[.,]\d+)?|32767|6999|7999)(?![\w%]|[.,]\d)"
_COUNT = re.compile(rf"(?i)(?:number|count|total|no\.|percent|anzahl)\D{{0,20}}{_GAP}\D*\d+")
_NAMED_AFTER = re.compile(rf"(?i){_GAP}(?:(?!\.\s)[^\d]){{0,100}}?{_CODE}(?:\s*(?:,|or|and)\s*{_CODE})?")
_NAMED_BEFORE = re.compile(rf"(?i){_CODE}\W*(?:(?:is|for|means|marks|indicates|denotes|represents|an?)\s+)*{_GAP}")
_WORD_AFTER = re.compile(rf"(?i:{_GAP}[\w ]{{0,40}}?(?:[:=]|\b(?:as|by|is|with)\b))\W*\b([A-Z]{{1,4}}|x)\b(?! \w)")
_WORD_BEFORE = re.compile(rf"\b([A-Z]{{1,2}}|x)['\"]? ?(?:=|means|for) ?['\"]?(?i:{_GAP})")


def _scale(text: str) -> int:
    """The number by which values "in 0.1 mm", "(tenths of degrees C)" or "°C*10" must be divided."""
    text = _PRECISION.sub("", text)
    for fraction, divisor in _FRACTIONS.items():
        with_unit = rf"(?:\b(?:in|en|as)\s|[(\[,;:=]|^)\s*\(?(?:{fraction}){_OF}{_UNIT}"
        # "in 0.1 m" alone would be a depth.
        with_any = rf"\bin \(?(?:{fraction})(?![\d.,]*\d)\b(?! ?m\b)"
        times = rf"{_UNIT} ?[*x×] ?{divisor}(?![\d^])"
        if re.search(f"(?i){with_unit}|{with_any}|{times}", text):
            return divisor
    return 1


def _unit(text: str) -> str:
    """The unit that a text gives after "in", in brackets, or by itself at its end."""
    for pattern, unit in _UNITS.items():
        word = rf"{_SCALE}(?:{pattern})(?![\w/])"
        if re.search(rf"(?i)\b(?:in|en) \(?{word}|[(\[]{word}(?: ?[*x×] ?10+)?[)\]]|(?:^|[;,:] ?){word}$", text):
            return unit
    return ""


def of_unit(text: str) -> Meaning:
    """The meaning of a unit in a column's name or under it, which may have a scale, as "0.1 mm" has."""
    divisor = _scale(f"({text})") if text else 1
    return (
        Meaning(text) if divisor == 1 else Meaning(_unit(f"({text})"), comment=f"In the file: {text}", divisor=divisor)
    )


def is_unit(text: str) -> bool:
    """Whether a cell is one of the usual units."""
    return bool(re.fullmatch(rf"(?i){_SCALE}{_UNIT}", text))


def _paragraphs(lines: Sequence[str]) -> list[str]:
    """The lines, each joined with those that carry it on: indented ones, and ones that start in mid-sentence."""
    joined: list[str] = []
    for line in lines:
        line = line.lstrip("#")
        text = line.strip(' \t;,"')
        starts_entry = re.match(r"(\d+ ?- ?\d+\s+)?\w+\s*([=:;,]|\s\s)", text)
        carries_on = line.startswith("   ") or re.match(r"[a-z(\[]|-?\d[\d.,/]*( |$)", text)
        if text and joined and joined[-1] and carries_on and not starts_entry:
            joined[-1] += f" {text}"
        else:
            joined.append(text)
    return [text for text in joined if text]


def _codes(text: str) -> tuple[str, ...]:
    """The numbers that a text calls codes for a missing value."""
    text = _COUNT.sub("", text)
    matches = [*_NAMED_AFTER.finditer(text), *_NAMED_BEFORE.finditer(text)]
    # In "-99 = missing, -1 = trace", the second number begins a statement of its own.
    found = [
        match[at]
        for match in matches
        for at in range(1, len(match.groups()) + 1)
        if match[at] and (match.re is _NAMED_BEFORE or not re.match(r" ?(=|for\b|means\b)", text[match.end(at) :]))
    ]
    return tuple(dict.fromkeys(code.replace(",", ".") for code in found))


def _meaning(text: str) -> Meaning:
    # KNMI explains each column in Dutch, and then in English.
    english = re.split(r" / |/ (?=[a-z])", text)[-1]
    return Meaning(
        units=_unit(text),
        long_name=re.split(r"( in)? \(|;| in (?=[01])", english)[0].strip(" -"),
        comment=f"In the file: {english}",
        divisor=_scale(text),
        zero=-1 if re.search(r"(?i)-1 ?(voor|for|=) ?(<|trace)", text) else None,
        missing=tuple(map(float, _codes(text))),
    )


class Legend:
    """The lines above a header, sorted into those that explain one of the `names`, and the notes."""

    def __init__(self, lines: Sequence[str], names: Sequence[str]) -> None:
        by_capitals = {name.upper(): name for name in names}
        self.meanings: dict[str, Meaning] = {}
        self.notes: list[str] = []
        for text in _paragraphs(lines):
            entry = _ENTRY.match(text)
            key = entry["name"].upper() if entry else ""
            # KNMI's hourly files explain T10N and name its column T10.
            if key == "T10N" and key not in by_capitals:
                key = "T10"
            if entry and key in by_capitals:
                self.meanings[by_capitals[key]] = _meaning(entry["text"].strip(' ;,"\t'))
            else:
                self.notes.append(text)

    def codes(self) -> tuple[str, ...]:
        """The numbers that stand for a gap in any column."""
        return tuple(dict.fromkeys(code for note in self.notes for code in _codes(note)))

    def gap_words(self) -> tuple[str, ...]:
        """The words that stand for a gap in any column."""
        found = [word for note in self.notes for word in _WORD_AFTER.findall(note) + _WORD_BEFORE.findall(note)]
        return tuple(dict.fromkeys(found))

    def loose_scales(self) -> list[Meaning]:
        """The scales in notes such as "Rain in 0.1 mm", which name no column."""
        return [replace(_meaning(note), long_name="", missing=()) for note in self.notes if _scale(note) != 1]
