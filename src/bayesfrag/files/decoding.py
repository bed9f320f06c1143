"""From bytes to text, whatever wrote them; and files that are not text."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

from bayesfrag.errors import InputError

if TYPE_CHECKING:
    pass


# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ("cp1252", "gb18030", "cp1250", "cp1251", "cp932", "big5", "cp949", "mac_roman")
_FOREIGN = {
    "a MATLAB file": ((b"MATLAB ",), (".mat",)),
    "an HDF5 or netCDF file": ((b"\x89HDF", b"CDF\x01", b"CDF\x02"), (".h5", ".hdf5")),
    "a NumPy file": ((b"\x93NUMPY",), (".npy", ".npz")),
    "a Python pickle": ((b"\x80\x04\x95", b"\x80\x05\x95"), (".pkl", ".pickle")),
    "a Parquet or Arrow file": ((b"PAR1\x15", b"ARROW1"), (".parquet", ".feather")),
    "a database": ((b"SQLite format",), (".mdb", ".accdb")),
    "an R data file": ((), (".rds", ".rdata", ".rda")),
    "a PDF document": ((b"%PDF-",), ()),
    "an OpenDocument or binary workbook": ((), (".ods", ".xlsb", ".numbers")),
    "a miniSEED or SAC file": ((), (".mseed", ".miniseed", ".sac")),
    "a compressed archive": ((b"\x1f\x8b\x08", b"Rar!\x1a", b"7z\xbc\xaf"), ()),
}


class ForeignFormatError(InputError):
    """The file is sound, but of a format that is not read."""


def refuse_foreign(content: bytes, name: object) -> None:
    for kind, (starts, suffixes) in _FOREIGN.items():
        # A name alone decides only for a file that is not text.
        binary = 0 in content[:4096] and not content.startswith(tuple(mark for mark, _ in _MARKS))
        if (binary and str(name).lower().endswith(suffixes)) or (
            content.startswith(starts) and (binary or kind != "a MATLAB file")
        ):
            raise ForeignFormatError(
                f"{name} is {kind}, which is not read. Save its numbers as CSV or plain text."
            )


def decodings(content: bytes, name: object) -> Iterator[tuple[str, str | None]]:
    """The text a file may hold, likeliest first, each with its code page if that is a guess."""
    refuse_foreign(content, name)
    head = content[:4096]
    marked = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)
    if marked is None and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(marked or "utf-8")
    except UnicodeDecodeError:
        if marked or 0 in head:
            raise InputError(f"{name} is damaged, or is not a text file. Save it again as UTF-8.") from None
    else:
        if "\0" in text[:4096]:
            raise InputError(f"{name} is not a text file. Save it as UTF-8 text.")
        yield text.lstrip("\ufeff").rstrip("\x1a"), None
        return

    for encoding in dict.fromkeys([_likeliest_code_page(content[: 2**20]), *_CODE_PAGES]):
        with suppress(UnicodeDecodeError):
            yield content.decode(encoding).rstrip("\x1a"), encoding


def _likeliest_code_page(content: bytes) -> str:
    # A few words are too little for statistics, but their shape tells the two commonest cases.
    runs = re.findall(rb"[\x80-\xff]+", content)
    if all(re.fullmatch(rb"([\xa1-\xf7][\xa1-\xfe])+", run) for run in runs):
        return "gb18030"
    if all(len(run) <= 2 for run in runs):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b"\n".join([line for line in content.splitlines() if not line.isascii()][:200])
    best = from_bytes(words, cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best else "gb18030"
