"""Telling a file's format from its content. The name counts only where the content says nothing."""

from __future__ import annotations

import re
import zipfile
from pathlib import Path

from ...runtime import InputError
from .text import SPELLINGS, open_text

FILE_TYPES = ("hdf5", "npz", "matlab", "touchstone", "table", "uff", "citi", "mdif", "spice", "spreadsheet")
_BINARY_SUFFIXES = {".h5": "an HDF5", ".hdf5": "an HDF5", ".hdf": "an HDF5", ".npz": "an NPZ", ".xlsx": "an Excel"}
_HEAD = 2**18  # characters, within which a header ends
_UNSUPPORTED = (
    (rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd", "it is compressed; unpack it"),
    (rb"\x93NUMPY", "it is a single array; save omega and H with numpy.savez"),
    (rb"\xd0\xcf\x11\xe0", "it is an old Office file (.xls), which is not supported; save it as .xlsx or CSV"),
    (rb"BIO-LOGIC MODULAR", "it is a BioLogic .mpr file, which is not supported; export it as text (.mpt)"),
    (rb"TDSm", "it is a TDMS file, which is not supported; export it as CSV"),
    (rb"PAR1", "it is a Parquet file, which is not supported; export it as CSV"),
    (rb"SQLite format", "it is an SQLite database, which is not supported; export the table as CSV"),
    (rb"%PDF|\x89PNG|\xff\xd8\xff|GIF8", "it is a document or a picture, not data"),
    (rb"version https://git-lfs", "it is a Git LFS pointer; fetch the file itself with git lfs pull"),
    (rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html)", "it is XML or a web page, which is not supported; export CSV"),
    (rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"', "it is JSON, which is not supported; export CSV"),
    (rb'HEADER\s+"PSFversion"', "it is a Spectre PSF file, which is not supported; export CSV"),
    (rb"\$TITLE +=", "it is a Nastran punch file, which is not supported; export the responses as UFF or CSV"),
    (rb"<Qucs Dataset", "it is a Qucs data set, which is not supported; export CSV or Touchstone"),
)
_ITEM = r"(?:[kmgt]?hz|[syzgh]|ma|db|ri|r[ \t]*[-+\d.(][-+\d.ej() \t]*)"
_ELEMENT = r"(?im)^[ \t]*[rlc]\S*[ \t]+\S+[ \t]+\S+[ \t]+[{.\d]"
_NETLIST = r"(?im)\A(?![\s\S]*^[ \t]*[-+]?\d)[\s\S]*^[ \t]*\.(subckt|end|include)\b"  # a log may list its netlist too
_NETLIST_SUFFIXES = ".sp", ".cir", ".spice", ".net", ".ckt", ".spi"
_TEXT_FORMATS = (
    ("citi", r"^[ \t]*citifile[ \t]+a\."),
    ("spice", r"\Atitle:[\s\S]*^plotname:[\s\S]*^no\. variables:"),
    ("mdif", r"^[ \t]*begin[ \t]+\w+.*\n(?:[ \t]*(?:(?:[#!]|var\b|rem\b).*)?\n)*[ \t]*%|^[ \t]*begin[ \t]+acdata"),
    ("touchstone", rf"^[ \t]*\[version\][ \t]*\d|^[ \t]*#[ \t]*{_ITEM}(?:[ \t]+{_ITEM})+[ \t]*(?:!.*)?$"),
    ("touchstone", r"\A(?:[ \t]*(?:!.*)?\n)+[ \t]*#[ \t]*(?:[kmgt]?hz)?[ \t]*$"),  # all options left at their defaults
    ("uff", r"\A\s*-1[ \t]*\n[ \t]*\d+b?\b(?![.,])"),
)


def file_type(path: Path, stated: str | None, encoding: str | None) -> str:
    """One of FILE_TYPES."""
    with open(path, "rb") as file:
        head = file.read(4096)
    if stated is not None and stated not in FILE_TYPES:
        raise InputError(f"the file type must be one of {', '.join(FILE_TYPES)}")
    if not head:
        raise InputError("the file is empty")
    if re.match(rb"\x80[\x02-\x05]", head):
        raise InputError("it is a Python pickle, which could run code and so is never opened")
    if found := stated or _binary_type(path, head):
        return found
    if path.suffix.lower() == ".ism" and b"\0" in head:
        raise InputError("it is a Zahner .ism file, which is not supported; export it as text")
    for pattern, refusal in _UNSUPPORTED:
        if re.match(pattern, head):
            raise InputError(refusal)
    try:
        return _text_type(path, encoding)
    except InputError:
        if path.suffix.lower() in _BINARY_SUFFIXES:
            raise InputError(f"it is not {_BINARY_SUFFIXES[path.suffix.lower()]} file") from None
        if path.suffix.lower() == ".mat":  # version 4 has no signature
            return "matlab"
        raise


def _binary_type(path: Path, head: bytes) -> str | None:
    if head.startswith(b"MATLAB") and b"MAT-file" in head[:128]:
        return "matlab"
    if any(head[start:].startswith(b"\x89HDF\r\n") for start in (0, 512, 1024, 2048)):
        return "hdf5"
    if re.match(rb"(\xff\xfe)?Title:", head.replace(b"\0", b"")) and b"Plotname:" in head.replace(b"\0", b""):
        return "spice"
    if re.match(rb"\s*-1\s*\n\s*\d+b?\s", head):
        return "uff"
    if not head.startswith(b"PK\x03\x04"):
        return None
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if "xl/workbook.xml" in names:
        return "spreadsheet"
    if "content.xml" in names:
        raise InputError("it is an OpenDocument file, which is not supported; save it as .xlsx or CSV")
    if not any(name.endswith(".npy") for name in names):
        raise InputError("it is a zip archive; unpack it")
    return "npz"


def _text_type(path: Path, encoding: str | None) -> str:
    suffix = path.suffix.lower()
    with open_text(path, encoding) as file:
        text = file.read(_HEAD).translate(SPELLINGS)
    for kind, pattern in _TEXT_FORMATS:
        if re.search(pattern, text, re.IGNORECASE | re.MULTILINE):
            return kind
    if re.search(_NETLIST, text) or (suffix in _NETLIST_SUFFIXES and re.search(_ELEMENT, text)):
        raise InputError(
            "it is a SPICE netlist, not samples. Use `dist-loewner sweep`, with --band, and --nodes or --subckt"
        )
    if suffix in _BINARY_SUFFIXES and not re.search(r"\d[,;\t ]+[-+.]?\d", text):
        raise InputError("it has no rows of numbers")
    if suffix in (".uff", ".unv", ".uf", ".uff58"):
        return "uff"
    return "touchstone" if re.fullmatch(r"\.([syzgh]\d+p|ts)", suffix) else "table"
