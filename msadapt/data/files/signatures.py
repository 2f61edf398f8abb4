"""Tell a file's type from its first bytes."""

import re

from msadapt.errors import DataError

_READ = {
    "gzip": rb"\x1f\x8b",
    "workbook": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1",
    "xpt": rb"HEADER RECORD\*{7}LIB",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "sav": rb"\$FL[23]",
    "json": rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[\[{])|\xff\xfe\{\0',
}
_AS_CSV = "save the table as CSV"
_UNPACK = "unpack it, and give the CSV or other table inside"
# (first bytes, what the file is, what to do)
_OTHERS = (
    (
        rb"(RD[ABX][23]\n)?([XB]\n[\0\2\3]|A\n[23]\n\d+\n)",
        "an R object (rds or RData)",
        f"{_AS_CSV} with write.csv",
    ),
    (rb"BZh[1-9]1AY|\xfd7zXZ", "packed with bzip2 or xz", f"{_UNPACK}; from R, use write.csv"),
    (rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[\0 ]", "an archive", _UNPACK),
    (rb"\*\*COMPRESSED\*\*", "a SAS CPORT file", "save the data set as XPT, sas7bdat or CSV"),
    (rb"\0{12}\xc2\xea\x81\x63", "a SAS catalogue", "give the sas7bdat or CSV file of the data"),
    (rb".{0,60}SPSS PORT FILE", "an SPSS portable file", "save it as sav or CSV"),
    (rb"ARROW1|FEA1", "an Arrow or Feather file", "save it as Parquet or CSV"),
    (rb"\x80[\x02-\x05]", "a Python pickle", _AS_CSV),
    (rb"\x89HDF", "an HDF5 file", _AS_CSV),
    (rb"MATLAB \d\.\d MAT", "a MATLAB file", _AS_CSV),
    (rb"SQLite format 3\0|.{4}Standard (Jet|ACE) DB|.{8}DUCK[^ -~]", "a database", _AS_CSV),
    (rb"%PDF-|\{\\rtf", "a document (PDF or RTF)", _AS_CSV),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "an image", _AS_CSV),
    (rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)", "an XML or HTML page", _AS_CSV),
)


def file_type(data: bytes) -> str:
    """The reader that a file needs, or a `DataError` that names a type which has none."""
    start = data[:512]
    for kind, signature in _READ.items():
        if re.match(signature, start):
            return kind
    for signature, what, remedy in _OTHERS:
        if re.match(signature, start, re.DOTALL):
            raise other_type(what, remedy)
    return "text"


def other_type(what: str, remedy: str = _AS_CSV) -> DataError:
    """The refusal of a file that is no table of a known type."""
    return DataError(f"the file is {what}, not CSV or another type that can be read; {remedy}")
