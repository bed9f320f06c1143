"""Install the lowest versions that we allow, and take an example from OpenSees to its exports.

Usage: python validation/check_lowest.py [FOLDER]
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path


def main(folder: Path) -> None:
    python = folder / "venv" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def run(*command: object) -> None:
        subprocess.run(
            list(map(str, command)), check=True, env=environment | {"BAYESFRAG_CACHE": str(folder / "cache")}
        )

    run("uv", "venv", "-q", "--clear", "--python", sys.executable, folder / "venv")
    # The project's own requirements count as direct only when it is given as a requirements file.
    root = Path(__file__).parents[1]
    run(
        "uv",
        "pip",
        "install",
        "--python",
        python,
        "--resolution",
        "lowest-direct",
        "-r",
        root / "pyproject.toml",
    )
    run("uv", "pip", "install", "-q", "--python", python, "--no-deps", root)
    with tempfile.TemporaryDirectory() as name:
        study, out = Path(name, "study.toml"), Path(name, "out")
        run(python, "-m", "bayesfrag", "examples", "highway_bridge", name)
        study.write_text(study.read_text().replace("count = 20", "count = 8"))
        run(python, "-m", "bayesfrag", "check", study, "--out", out)
        run(python, "-m", "bayesfrag", "run", study, "--out", out)
        run(python, "-m", "bayesfrag", "export", out)
        run(
            python,
            "-c",
            f"import bayesfrag; print(bayesfrag.load({str(out / 'results.nc')!r}).best.idata.groups)",
        )


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else tempfile.mkdtemp()).resolve())
