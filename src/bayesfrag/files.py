"""Reading files within limits, decoding text, and writing atomically."""

import codecs
import io
import os
import re
import uuid
import zipfile
from collections.abc import Iterator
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
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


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


def write_csv(table: "pd.DataFrame", path: PathLike) -> None:
    text = table.to_csv(index=False, lineterminator="\n", float_format="%.10g")
    with replacing(path) as scratch:
        # Excel reads UTF-8 only after a byte-order mark.
        scratch.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
