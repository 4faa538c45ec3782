"""Runs notebooks, and stores them with their figures and tables but nothing of the machine."""

import base64
import io
import sys

import nbformat
from nbclient import NotebookClient
from PIL import Image


def smaller(png: str) -> str:
    packed = io.BytesIO()
    image = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
    image.quantize(128).save(packed, "PNG", optimize=True)
    return base64.b64encode(packed.getvalue()).decode()


def is_kept(output: dict) -> bool:
    is_widget = any("widget" in kind for kind in output.get("data", ()))
    return output.get("name") != "stderr" and not is_widget


for path in sys.argv[1:]:
    notebook = nbformat.read(path, 4)
    NotebookClient(notebook, timeout=600, record_timing=False, store_widget_state=False).execute()
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            if output.get("name") == "stderr":
                print(f"{path}: {output.text}", end="")
            if "image/png" in output.get("data", ()):
                output.data["image/png"] = smaller(output.data["image/png"])
        if "outputs" in cell:
            cell.outputs = list(filter(is_kept, cell.outputs))
    notebook.metadata.language_info = {"name": "python"}
    nbformat.write(notebook, path)
