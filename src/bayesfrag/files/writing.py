"""Writing files and folders whole, or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from bayesfrag.errors import InputError
from bayesfrag.files.paths import PathLike

if TYPE_CHECKING:
    pass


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
