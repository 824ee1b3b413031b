"""Execute every notebook at a small size, in a scratch folder, leaving the files as they are."""

import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nbclient
import nbformat


def run(path: Path) -> str:
    notebook = nbformat.read(path, as_version=4)
    if any(cell.get("outputs") for cell in notebook.cells):
        sys.exit(f"{path.name} has outputs; clear them before committing")
    with tempfile.TemporaryDirectory() as folder:
        nbclient.execute(notebook, cwd=folder, timeout=600)
    return path.name


if __name__ == "__main__":
    os.environ["JAXATE_QUICK"] = "1"
    paths = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
    with ProcessPoolExecutor(2) as pool:  # Compiling leaves a core idle.
        for name in pool.map(run, paths):
            print(f"ran {name}", flush=True)
