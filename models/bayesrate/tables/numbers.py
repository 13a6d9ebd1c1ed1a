"""Numbers as people write them: decimal commas, thousands separators, currency signs."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesrate.arrays import Floats, Mask
from bayesrate.tables.cells import Cells, as_text, distinct, flags, matches, text_bytes

MISSING = r"(?i)^(na|n/a|n\.a\.|#n/a|<na>|nan|nat|null|none|\\n|[-–—.?])$"

CURRENCY_CODES = (
    "EUR|USD|GBP|CHF|CNY|RMB|JPY|CAD|AUD|NZD|HKD|SGD|SEK|NOK|DKK|PLN|CZK|HUF|INR|BRL|MXN|ZAR"
)
SAME_CURRENCY = {
    "€": "EUR",
    "£": "GBP",
    "$": "USD",
    "US$": "USD",
    "元": "¥",
    "CNY": "¥",
    "RMB": "¥",
}
_CURRENCY = (
    r"(?:US|AU?|CA?|NZ|HK|R|S)?\p{Sc}|元|円|zł|Kč|(?i:kr|fr)\.?|(?i:euros?)"
    f"|{CURRENCY_CODES}"
)


def _written_with(decimal: str, thousands: str) -> str:
    groups = [rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+" for mark in (thousands, " ", "'")]
    lakhs = rf"[1-9]\d?(?:{thousands}\d\d)+{thousands}\d{{3}}"
    whole = "|".join([r"\d+", *groups, lakhs])
    return rf"^[-+]?(?:(?:{whole})(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][-+]?\d+)?$"


_WITH_POINT = _written_with(r"\.", ",")
_WITH_COMMA = _written_with(",", r"\.")


@dataclass(frozen=True)
class Readings:
    """Each cell read with a decimal point and with a decimal comma: NaN where it cannot be."""

    point: Floats
    comma: Floats
    currency: Cells = None

    @property
    def only_point(self) -> Mask:
        return np.isnan(self.comma) & ~np.isnan(self.point)

    @property
    def only_comma(self) -> Mask:
        return np.isnan(self.point) & ~np.isnan(self.comma)

    @property
    def ambiguous(self) -> Mask:
        return (self.point < self.comma) | (self.point > self.comma)

    @property
    def readable(self) -> Mask:
        return ~(np.isnan(self.point) & np.isnan(self.comma))

    def marks(self) -> set[str]:
        """The decimal marks that some cell proves."""
        proofs = {".": self.only_point, ",": self.only_comma}
        return {mark for mark, proof in proofs.items() if proof.any()}


def read_both_ways(text: Cells) -> Readings:
    """Read text under both conventions, so that the caller can see where they differ.

    >>> readings = read_both_ways(pa.array(["1.234,50 €", "(12)", "1,234"]))
    >>> readings.point.tolist(), readings.comma.tolist()
    ([nan, -12.0, 1234.0], [1234.5, -12.0, 1.234])
    """
    text, position = distinct(text)
    currency = None
    percent = np.zeros(len(text), dtype=bool)
    if matches(text, r"[^\d.,]").any():
        text = pc.utf8_normalize(text, "NFKC")
        signs = pc.extract_regex(text, f"(?P<sign>{_CURRENCY})")
        currency = pc.struct_field(signs, "sign").take(position)
        percent = matches(text, "%$")
        for pattern, replacement in (
            (r'^="(.*)"$|^\'', r"\1"),
            ("[−–]", "-"),
            ("’", "'"),
            (rf"^([-+( ]*)(?:{_CURRENCY}) *", r"\1"),
            (rf" *(?:{_CURRENCY})([-) ]*)$", r"\1"),
            (r"(\d)[.,]--?$| *%$", r"\1"),
            (r"^\( *(.*?) *\)$|^(.*\d) *-$", r"-\1\2"),
            (r"^([-+]) +", r"\1"),
        ):
            text = pc.replace_substring_regex(text, pattern, replacement)
    infinite = matches(text, r"(?i)^[-+]?(inf|infinity|∞)$")
    readings = []
    for pattern, separators in ((_WITH_POINT, "[, '+]"), (_WITH_COMMA, "[. '+]")):
        readable = matches(text, pattern)
        digits = pc.replace_substring_regex(text.filter(readable), separators, "")
        values = np.where(infinite, np.inf, np.nan)
        values[readable] = pc.replace_substring(digits, ",", ".").cast(pa.float64()).to_numpy()
        readings.append(np.where(percent, values / 100, values)[position])
    return Readings(readings[0], readings[1], currency)


def read_plainly(text: Cells) -> Floats | None:
    """The quick way: None unless every cell is a number as a program would write it."""
    try:
        # A failed cast costs far more than a good one, so a few cells go first.
        text[:100].cast(pa.float64())
        raw = text_bytes(text)
        if (
            len(raw) == len(text) > 0 == text.null_count
            and pc.all(pc.ascii_is_decimal(text)).as_py()
        ):
            # Counts are mostly one digit each.
            return np.asarray(raw - np.float64(ord("0")))
        values = text.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
    return np.array(values, dtype=np.float64)


def stored_numbers(cells: Cells) -> Floats:
    """A numeric column as float64. A float32 0.1 becomes 0.1, not 0.10000000149."""
    if pa.types.is_float32(cells.type) or pa.types.is_decimal(cells.type):
        cells = cells.cast(pa.string())
    values = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    return np.array(values, dtype=np.float64)


def is_missing(cells: Cells) -> Mask:
    text = as_text(cells)
    return flags(text.is_null()) | matches(text, MISSING)
