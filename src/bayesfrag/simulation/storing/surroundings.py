"""Keeping one job's imports from the next, and noticing what a model reads from outside its folder."""

import hashlib
import os
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_SYSTEM = ("/dev", "/etc", "/proc", "/sys", "/usr/share", "/System", os.environ.get("SYSTEMROOT", "/dev"))


def file_hash(path: str) -> str:
    """Empty if there is no such file."""
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""


class Surroundings:
    """One for each worker process. It sees what Python opens, and not what OpenSees itself does."""

    def __init__(self) -> None:
        libraries = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib")]
        libraries += [*site.getsitepackages(), site.getusersitepackages(), str(Path(__file__).parents[2])]
        self._installed = {Path(folder).resolve() for folder in (*libraries, *_SYSTEM)}
        self._read: set[str] = set()
        self._written: set[str] = set()
        sys.dont_write_bytecode = True  # bytecode would outlive an edit that is made within the second
        sys.addaudithook(self._hear)

    def _hear(self, event: str, arguments: tuple) -> None:
        if event == "open" and isinstance(arguments[0], str | bytes | os.PathLike):
            writing = (arguments[2] or 0) & (os.O_WRONLY | os.O_RDWR)
            (self._written if writing else self._read).add(os.path.abspath(os.fsdecode(arguments[0])))

    def _is_users(self, path: str) -> bool:
        real = Path(path).resolve()
        kept_by_a_library = {".cache", "Caches", "__pycache__", ".matplotlib"} & set(real.parts)
        return not kept_by_a_library and self._installed.isdisjoint([real, *real.parents])

    @contextmanager
    def of(self, folder: Path) -> Iterator[dict[str, str]]:
        """Around a job that runs in `folder`. Afterwards, the result has the hash of each outside file."""
        search_path, modules = list(sys.path), set(sys.modules)
        outside: dict[str, str] = {}
        self._read, self._written = set(), set()
        sys.path.insert(0, str(folder))
        try:
            yield outside
        finally:
            read = self._read - self._written
            # The user's modules are imported anew for each job, so that none carries anything over.
            for name in set(sys.modules) - modules:
                about = getattr(sys.modules[name], "__dict__", {})
                source = about.get("__file__") or next(iter(about.get("__path__") or ()), None)
                if isinstance(source, str) and self._is_users(source):
                    read.add(os.path.abspath(source))
                    if not source.endswith((".so", ".pyd")):
                        del sys.modules[name]
            sys.path[:] = search_path
            # Finders of relative folders, such as "lib", would go on looking in this job's.
            for entry in set(sys.path_importer_cache) - set(search_path):
                del sys.path_importer_cache[entry]
            for path in sorted(read):
                if not Path(path).resolve().is_relative_to(folder.resolve()) and self._is_users(path):
                    outside |= {path: digest} if (digest := file_hash(path)) else {}
