"""A model file, and the files that travel with it."""

import ast
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from bayesfrag import limits
from bayesfrag.errors import InputError
from bayesfrag.files.paths import PathLike
from bayesfrag.files.reading import read_bytes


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
        if model.suffix != ".py" or not any(name in contents[model.name] for name in (b"build", b"analyse")):
            raise InputError(
                f"{model} must be a Python file that defines build(), returning a bayesfrag.Structure; or "
                "analyse(motion), which runs any other solver."
            )
        return cls(model.name, contents)

    @cached_property
    def runs_itself(self) -> bool:
        """Whether it has analyse() in place of build()."""
        names = _names_given(ast.parse(self.contents[self.main]))
        # A star may bring build() from another module.
        starred = "*" in names and any(b"def build(" in source for source in self.contents.values())
        return "analyse" in names and "build" not in names and not starred

    @cached_property
    def hashes(self) -> dict[str, str]:
        return {name: hashlib.sha256(content).hexdigest() for name, content in sorted(self.contents.items())}


def _names_given(node: ast.AST) -> set[str]:
    """Those that a module defines, assigns or imports, outside its functions and classes."""
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return {node.name}
    if isinstance(node, ast.alias):
        return {node.asname or node.name}
    if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
        return {node.id}
    return {name for child in ast.iter_child_nodes(node) for name in _names_given(child)}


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
