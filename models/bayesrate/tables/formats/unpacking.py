"""From a file's bytes to UTF-8 text: decompression within a limit, then decoding."""

import bz2
import codecs
import io
import lzma
import re
import zipfile
from typing import Any

import pyarrow as pa
from isal import igzip

from bayesrate.errors import InputError
from bayesrate.tables.findings import Finding, listed
from bayesrate.tables.limits import check_bytes

_BLOCK = 1 << 24
_HELD_UNCHECKED = 1 << 27
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
    (b"\x84\x31\x95\x33", "gb18030"),
)


def is_workbook(data: bytes) -> bool:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return True
    if not data.startswith(b"PK\x03\x04"):
        return False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return bool({"[Content_Types].xml", "content.xml"} & set(archive.namelist()))


def decompressed(name: str, data: bytes) -> bytes:
    """The content of a gzip, bzip2, xz, zstd or zip file. Other bytes come back as they are."""
    if (stream := _opened(name, data)) is None:
        return data
    # Past a modest size, count the bytes before holding them: a tiny file can be enormous.
    blocks, size = [], 0
    with stream:
        while block := stream.read(_BLOCK):
            size += len(block)
            check_bytes(name, size)
            if size <= _HELD_UNCHECKED:
                blocks.append(block)
    if size <= _HELD_UNCHECKED:
        return b"".join(blocks)
    blocks.clear()
    with _opened(name, data) as stream:
        return bytes(stream.read(size))


def _opened(name: str, data: bytes) -> Any:
    if data.startswith(b"\x1f\x8b"):
        return igzip.open(io.BytesIO(data))
    if re.match(rb"BZh\d(1AY&SY|\x17rE8P)", data):
        return bz2.open(io.BytesIO(data))
    if data.startswith(b"\xfd7zXZ\x00"):
        return lzma.open(io.BytesIO(data))
    if data.startswith(b"\x28\xb5\x2f\xfd"):
        return pa.CompressedInputStream(pa.BufferReader(data), "zstd")
    if not data.startswith(b"PK\x03\x04") or is_workbook(data):
        return None
    archive = zipfile.ZipFile(io.BytesIO(data))
    files = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", n)]
    if len(files) != 1:
        raise InputError(
            f"{name} holds {len(files)} files ({listed(files)}). Unzip the one to read."
        )
    check_bytes(name, archive.getinfo(files[0]).file_size)
    return archive.open(files[0])


def as_utf8(
    name: str, data: bytes, encoding: str | None, fallback: str | None = None
) -> tuple[bytes, list[Finding]]:
    """Text in UTF-8 with no byte-order mark and one kind of line ending."""
    findings = []
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    codec = marked or encoding or _wide_codec(data)
    if b"\0" in data[:65536].rstrip(b"\0") and not (codec or "").startswith(("utf-16", "utf-32")):
        line = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise InputError(
            f"{name} is not a table that bayesrate reads: line {line} has a zero byte, which "
            "text has not. Give CSV, Excel, Parquet, Feather, or a file of R, SAS, Stata or SPSS."
        )
    is_ascii = not codec and data.isascii()
    if codec or not (is_ascii or _decodes(data, "utf-8")):
        if codec is None:
            codec = fallback or _legacy_codec(data)
            advice = "If names or levels look wrong, give --encoding."
            findings.append(Finding(name, f"not UTF-8, so read as {codec}", advice))
        try:
            data = data.decode(codec).encode()
        except UnicodeError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"{name} is not valid {codec} in line {line}. Name its encoding with --encoding, "
                "or save it as UTF-8."
            ) from None
    if not is_ascii:
        # Files joined end to end carry a mark in the middle too.
        data = data.replace(codecs.BOM_UTF8, b"")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data, findings


def _wide_codec(data: bytes) -> str | None:
    """UTF-16 without a mark shows as a zero in every other byte of its digits and commas."""
    even, odd = data[:4096:2], data[1:4096:2]
    for high, low, codec in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 3 and low.count(0) < len(low) / 20:
            return codec
    return None


def _legacy_codec(data: bytes) -> str:
    """Western accents stand alone among ASCII letters; Chinese characters are byte pairs.

    Statistical detectors need prose, and mistake a table with a few accents for something else.
    """
    start = re.search(rb"[\x80-\xff]", data)
    sample = data[start.start() if start else 0 :][:1_000_000]
    as_if = sample.decode(errors="replace")
    if len(re.findall("[^\0-\x7f\ufffd]", as_if)) > as_if.count("\ufffd"):
        # UTF-8 with a stray byte. Any other codec would garble every accent without an error.
        return "utf-8"
    runs = re.findall(rb"[\x80-\xff]+", sample)
    paired = sum(len(run) > 1 for run in runs) > len(runs) / 2
    if (paired or re.search(rb"[\x81-\x84]\d[\x81-\xfe]\d", sample)) and _decodes(data, "gb18030"):
        return "gb18030"
    if max(map(len, runs), default=0) <= 3 and _decodes(data, "cp1252"):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample.rpartition(b"\n")[0] or sample).best()
    return best.encoding if best else "cp1252"


def _decodes(data: bytes, codec: str) -> bool:
    try:
        data.decode(codec)
    except UnicodeDecodeError:
        return False
    return True
