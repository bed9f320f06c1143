"""Reading files and archives within the limits."""

import io
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING

from bayesfrag import limits
from bayesfrag.errors import InputError
from bayesfrag.files.paths import PathLike

if TYPE_CHECKING:
    pass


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
