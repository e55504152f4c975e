"""MkDocs hooks. They add what lies outside docs/: the README, the notebooks, the examples and the reference."""

import base64
import json
import re
import textwrap
from pathlib import Path
from types import ModuleType

from mkdocs.structure.files import File

import bayesfrag as bf

ROOT = Path(__file__).resolve().parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"), key=lambda path: int(path.name.split("_")[0]))
PACKAGES = ["bf", *(f"bf.{name}" for name in bf.__all__ if isinstance(getattr(bf, name), ModuleType))]


def on_config(config):
    """Fill the two empty sections of the navigation."""
    sections = {name: pages for entry in config.nav for name, pages in entry.items()}
    sections["Notebooks"][:] = [f"notebooks/{path.stem}.md" for path in NOTEBOOKS]
    sections["Reference"][:] = [{name: f"reference/{name}.md"} for name in PACKAGES]


def _reference(name):
    package = bf if name == "bf" else getattr(bf, name.removeprefix("bf."))
    members = {key: value for key in package.__all__ if not isinstance(value := getattr(package, key), ModuleType)}
    entries = [f"::: {value.__module__}.{value.__name__}" for value in members.values()]
    return "\n\n".join([f"# {name}", package.__doc__.splitlines()[0], *entries])


def _notebook(path):
    """The page, and its images by name."""
    parts, images = [], {}
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        parts.append(source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```")
        for output in cell.get("outputs", ()):
            data = output.get("data", {})
            if "image/png" in data:
                images[name := f"{path.stem}_{len(images)}.png"] = base64.b64decode("".join(data["image/png"]))
                parts.append(f"![The plot that this step draws]({name})")
            elif text := "".join(data.get("text/plain", output.get("text", ""))):
                parts.append(textwrap.indent(text, "    "))
    return "\n\n".join(parts), images


def on_files(files, config):
    """Add the generated pages, and the example files that pages link to."""
    made = {"index.md": (ROOT / "README.md").read_text(encoding="utf-8")}
    made |= {f"reference/{name}.md": _reference(name) for name in PACKAGES}
    made |= {str(path.relative_to(ROOT)): path.read_bytes() for path in (ROOT / "data").rglob("*.toml")}
    made["CITATION.cff"] = (ROOT / "CITATION.cff").read_bytes()
    for path in NOTEBOOKS:
        made[f"notebooks/{path.stem}.md"], images = _notebook(path)
        made |= {f"notebooks/{name}": content for name, content in images.items()}
    for name, content in made.items():
        files.append(File.generated(config, name, content=content))


def on_page_markdown(markdown, page, **_):
    """Links are written for the repository, where docs/ is one folder among others. Here it is the root."""
    name = page.file.src_uri
    if name == "index.md":
        markdown = markdown.replace("](docs/", "](")
    elif name.startswith("notebooks/"):
        markdown = markdown.replace("](../docs/", "](../")
    else:
        markdown = markdown.replace("](../", "](")
    markdown = markdown.replace("](notebooks)", f"](notebooks/{NOTEBOOKS[0].name})")
    return re.sub(r"(\]\([^)]*)\.ipynb", r"\1.md", markdown).replace("README.md", "index.md")
