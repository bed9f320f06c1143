"""One analysis as it travels to a worker, and its outcome as it travels back."""

import ast
import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path

from bayesfrag import limits
from bayesfrag.errors import InputError
from bayesfrag.files import PathLike, read_bytes

type Parameters = Mapping[str, float | int | str | bool]


@dataclass(frozen=True)
class ModelFiles:
    """A model file with everything it reads, so that a worker needs no shared file system."""

    main: str
    contents: Mapping[str, bytes]

    @classmethod
    def gather(cls, model: PathLike, files: Sequence[PathLike] = ()) -> "ModelFiles":
        """The model, the modules beside it that it imports, and `files`, which are relative to it."""
        model = Path(model)
        contents: dict[str, bytes] = {}
        pending = [model.name, *(Path(file).as_posix() for file in files)]
        while pending:
            name = pending.pop()
            if Path(name).is_absolute() or ".." in Path(name).parts:
                raise InputError(f"`files` must lie in or below the model's folder, but {name} does not.")
            if name not in contents:
                contents[name] = read_bytes(model.parent / name, limits.RECORD_BYTES)
                if name.endswith(".py"):
                    pending += _local_imports(contents[name], model.parent, name)
        if model.suffix != ".py" or b"build" not in contents[model.name]:
            raise InputError(
                f"{model} must be a Python file that defines build(), returning a bayesfrag.Structure."
            )
        return cls(model.name, contents)

    def hashes(self) -> dict[str, str]:
        return {name: hashlib.sha256(content).hexdigest() for name, content in sorted(self.contents.items())}


def _local_imports(source: bytes, folder: Path, name: str) -> list[str]:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{folder / name} is not valid Python: {error}.") from None
    modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    modules += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module]
    found = []
    for top in {module.partition(".")[0] for module in modules}:
        found += [*folder.glob(f"{top}.py"), *(folder / top).rglob("*.py")]
    return [path.relative_to(folder).as_posix() for path in found]


@cache
def _analysis_version() -> str:
    """Changes with OpenSeesPy and with the code here that shapes a result."""
    here = Path(__file__).parent
    code = b"".join(
        (here / f"{name}.py").read_bytes() for name in ("time_history", "structure", "sections", "soil")
    )
    try:
        opensees = metadata.version("openseespy")
    except metadata.PackageNotFoundError:
        opensees = ""
    return hashlib.sha256(code).hexdigest() + opensees


@dataclass(frozen=True)
class Job:
    """`acceleration` holds the unscaled record, in g, as 8-byte floats."""

    model: ModelFiles
    parameters: Parameters
    acceleration: bytes
    dt: float
    scale: float
    time_limit: float

    def key(self) -> str:
        """A hash of all that decides the result."""
        settings = [
            _analysis_version(),
            self.model.main,
            self.model.hashes(),
            sorted(self.parameters.items()),
            self.dt,
            self.scale,
        ]
        return hashlib.sha256(json.dumps(settings).encode() + self.acceleration).hexdigest()[:40]


@dataclass(frozen=True)
class Outcome:
    """`status` is ok, collapsed, nonconverged or failed; `message` gives the reason unless it is ok."""

    status: str
    message: str = ""
    demands: dict[str, float] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    properties: dict[str, float] = field(default_factory=dict)
