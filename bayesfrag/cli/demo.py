"""The command `demo`."""

from pathlib import Path

import bayesfrag as bf
from bayesfrag.cli.run import Folder, run_into
from bayesfrag.cli.shell import AsJson, Seed, command
from bayesfrag.errors import InputError
from bayesfrag.formats.tables.files import make_folder, write_bytes


def demo(out: Folder = Path("demo"), seed: Seed = None, as_json: AsJson = False) -> None:
    """Copy the bundled example study into a folder, and run it.

    Example: bayesfrag demo --out demo
    """
    with command(as_json) as output:
        package = Path(bf.__file__).parent
        # A wheel carries the examples inside the package, and a clone keeps them beside it.
        example = next(
            folder for folder in (package / "data" / "demo", package.parent / "data" / "demo") if folder.is_dir()
        )
        copies = {make_folder(out) / file.name: file.read_bytes() for file in example.iterdir() if file.is_file()}
        for target, content in copies.items():
            if target.exists() and (not target.is_file() or target.read_bytes() != content):
                raise InputError(
                    f"{target} differs from the example, and is not overwritten. Choose another folder with --out, "
                    f"or run your changes with: bayesfrag run {out / 'study.toml'} --out {out}"
                )
        for target, content in copies.items():
            if not target.exists():
                write_bytes(target, content)
        run_into(out / "study.toml", out, seed, output)
