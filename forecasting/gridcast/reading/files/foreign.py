"""Files that gridcast does not read, so that a refusal can say what they are."""

from __future__ import annotations

import re

from gridcast_schemas.errors import GridcastError

_EXPORT = "export the series as CSV"
_UNPACK = "unpack it first"
_KINDS = {
    rb"\xd0\xcf\x11\xe0": ("an old or encrypted Excel file", "save it as xlsx or CSV"),
    rb"%PDF-": ("a PDF document", "ask its maker for CSV"),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("a picture", _EXPORT),
    rb"SQLite format 3\0": ("an SQLite database", _EXPORT),
    rb"\x89HDF|CDF[\x01\x02\x05]": ("an HDF5 or NetCDF file", _EXPORT),
    rb"GRIB.{3}[\x01\x02]": ("a GRIB file", _EXPORT),
    rb"ARROW1": ("an Arrow or Feather file", "save it as Parquet"),
    rb"\x93NUMPY": ("a NumPy array", _EXPORT),
    rb"\x80[\x04\x05]\x95": ("a Python pickle", "save it as Parquet"),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("compressed with Zstandard", _UNPACK),
    rb".{257}ustar[ \0]": ("a tar archive", _UNPACK),
    rb"UNA:\+|UNB\+UNO": ("an EDIFACT message, such as MSCONS", _EXPORT),
    rb"\s*/\w{3}\d.{0,200}\n[01]-\d:\d+\.\d+\.\d+\(": ("a log of a meter's P1 telegrams", _EXPORT),
    rb"(?i:(\xef\xbb\xbf)?\s*(<\?xml[^>]*>\s*)?<(!doctype html|html|table)[\s>])": (
        "a web page (HTML)",
        "download the data again, as the page may be a sign-in or an error; or save its table as CSV",
    ),
}


def refuse_foreign(data: bytes) -> None:
    """Raises `GridcastError`, with the kind of file and what to do, if its first bytes show one that is not read."""
    for signature, (kind, advice) in _KINDS.items():
        if re.match(signature, data[:1024], re.DOTALL):
            raise GridcastError(f"this is {kind}; {advice}")
