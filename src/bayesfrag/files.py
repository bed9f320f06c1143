"""Reading files within limits, decoding text, and writing atomically."""

import codecs
import io
import os
import re
import shlex
import shutil
import uuid
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from bayesfrag import limits
from bayesfrag.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

type PathLike = str | os.PathLike[str]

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
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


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


def check_size(name: object, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{name} holds {size / limits.MEGABYTE:.0f} MB, over the limit of "
            f"{limit // limits.MEGABYTE} MB. Check that it is the right file, or split it."
        )


def read_bytes(path: PathLike, limit: int) -> bytes:
    path = Path(path)
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the path of a file.")
        check_size(path, path.stat().st_size, limit)
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    check_size(path, len(content), limit)
    return content


def open_archive(content: bytes, name: object) -> zipfile.ZipFile:
    """A zip file whose expanded size is within the limits."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except zipfile.BadZipFile:
        raise InputError(f"{name} is damaged or incomplete. Save or download it again.") from None
    members = archive.infolist()
    if len(members) > limits.ARCHIVE_MEMBERS:
        raise InputError(f"{name} holds over {limits.ARCHIVE_MEMBERS} files. Split it.")
    check_size(f"{name}, once expanded,", sum(member.file_size for member in members), limits.ARCHIVE_BYTES)
    return archive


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


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A scratch path that takes the place of `path` only if the block finishes."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        yield scratch
        _move(scratch, path, path)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def replacing_in(folder: PathLike, outdated: Sequence[str] = ()) -> Iterator[Path]:
    """A scratch folder whose files all take their places in `folder` if the block finishes, or none does.

    The `outdated` files go at the same time. It is made in the ordinary way, so that its files get the
    folder's permissions: those of a temporary folder would keep colleagues out.
    """
    folder = make_folder(folder)
    scratch = folder / f".writing-{uuid.uuid4().hex[:8]}"
    (new := scratch / "new").mkdir(parents=True)
    done: list[tuple[Path, Path]] = []
    try:
        yield new
        names = sorted(path.relative_to(new).as_posix() for path in new.rglob("*") if path.is_file())
        old = [folder / name for name in dict.fromkeys([*names, *outdated]) if (folder / name).is_file()]
        check_closed(old)
        moves = [(path, scratch / str(number), path) for number, path in enumerate(old)]
        for source, target, shown in moves + [(new / name, folder / name, folder / name) for name in names]:
            target.parent.mkdir(parents=True, exist_ok=True)
            _move(source, target, shown)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            os.replace(target, source)
        shutil.rmtree(scratch, ignore_errors=True)  # not if the old files could not be put back
        raise
    shutil.rmtree(scratch, ignore_errors=True)


def check_closed(paths: Sequence[Path]) -> None:
    """Windows lets no file be moved, even onto itself, while Excel has it open."""
    for path in paths:
        _move(path, path, path)


def _move(source: Path, target: Path, shown: Path) -> None:
    try:
        os.replace(source, target)
    except OSError as error:
        raise InputError(
            f"{shown} cannot be replaced ({error.strerror}). If it is open in Excel or another program, "
            "close it and run again. The earlier files are as they were."
        ) from None


def command_line(arguments: Sequence[object]) -> str:
    """As this system's shell takes it. cmd.exe knows only double quotes."""
    words = list(map(str, arguments))
    if os.name != "nt":
        return shlex.join(words)
    return " ".join(
        word if re.fullmatch(r"[\w.:/\\-]+", word) else '"' + word.replace('"', '""') + '"' for word in words
    )


def make_folder(path: PathLike) -> Path:
    """Create an output folder, so that a bad path is found before any work is done."""
    path = Path(path)
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {path} cannot be created: {error.strerror}. Choose another.") from None
    if not os.access(path, os.W_OK):
        raise InputError(f"The folder {path} is read-only. Choose another.")
    return path


def csv_text(table: "pd.DataFrame", digits: int = 10) -> str:
    """A name that a spreadsheet would take for a formula gets a leading apostrophe."""

    def guarded(value: object) -> object:
        formula = isinstance(value, str) and value.startswith(_FORMULA_STARTS)
        return f"'{value}" if formula and not re.fullmatch(r"[-+]\d*\.?\d+", str(value)) else value

    table = table.apply(lambda column: column if column.dtype.kind in "biuf" else column.map(guarded))
    return str(
        table.rename(columns=guarded).to_csv(index=False, lineterminator="\n", float_format=f"%.{digits}g")
    )


def unguarded(cell: str) -> str:
    """Undoes `csv_text`."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def write_csv(table: "pd.DataFrame", path: PathLike) -> None:
    text = csv_text(table)
    with replacing(path) as scratch:
        # Excel reads UTF-8 only after a byte-order mark.
        scratch.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
