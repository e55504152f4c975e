"""Runs the notebooks, all or those named. With --keep, their new outputs are stored."""

import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).resolve().parents[1] / "notebooks"

for path in [Path(word) for word in sys.argv[1:] if word != "--keep"] or sorted(FOLDER.glob("*.ipynb")):
    notebook, start = nbformat.read(path, as_version=4), time.monotonic()
    options = {"resources": {"metadata": {"path": FOLDER}}, "record_timing": False, "coalesce_streams": True}
    NotebookClient(notebook, timeout=1800, **options).execute()
    for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
        if output.get("name") == "stderr":  # a warning also carries a local path
            sys.exit(f"{path.name} wrote to stderr:\n{output['text']}")
    if "--keep" in sys.argv:
        for cell in (cell for cell in notebook.cells if "outputs" in cell):  # a wiped progress line leaves a blank
            cell.outputs = [out for out in cell.outputs if out.output_type != "display_data" or any(out.data.values())]
        nbformat.write(notebook, path)
    print(f"{path.name}: {time.monotonic() - start:.0f} s")
