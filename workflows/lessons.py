"""Runs the tutorial and the recipes, and puts what they print and draw into the manual.

    python -m workflows.lessons

A `text` block shows the output of the block before it. After a command it is an extract: as many
paragraphs as it has now, from the one that begins with its first word.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

__all__ = ["PAGES", "with_outputs"]

PAGES = ("tutorial", "recipes")
_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
_SAVE_AS = re.compile(r"`(\w+\.yaml)`")


def _command(line: str) -> str:
    command = [sys.executable, "-m", "pipeline", *shlex.split(line)[1:]]
    environment = os.environ | {"COLUMNS": "80", "PYTHONIOENCODING": "utf-8"}
    done = subprocess.run(command, env=environment, capture_output=True, encoding="utf-8")
    if done.returncode:
        raise RuntimeError(f"{line} failed:\n{done.stderr}")
    return done.stdout


def _python(code: str, names: dict[str, Any]) -> str:
    with (
        contextlib.redirect_stdout(io.StringIO()) as printed,
        warnings.catch_warnings(action="ignore"),
    ):
        exec(code, names)
    plt.close("all")
    return printed.getvalue()


def _extract(output: str, shown: str) -> str:
    start = re.search(rf"^{re.escape(shown.split()[0])}", output, re.MULTILINE)
    if start is None:
        raise RuntimeError(f"no line begins with {shown.split()[0]!r} in:\n{output}")
    paragraphs = output[start.start() :].split("\n\n")[: shown.count("\n\n") + 1]
    return "\n\n".join(paragraphs).rstrip() + "\n"


def with_outputs(page: str, folder: Path, *, shares_names: bool) -> str:
    """Run the page's blocks in `folder`, and give it with their outputs renewed."""
    names: dict[str, Any] = {}
    output, is_command = "", False

    def run(block: re.Match[str]) -> str:
        nonlocal output, is_command
        language, body = block.groups()
        if language == "text":
            return f"```text\n{_extract(output, body) if is_command else output}```"
        if language == "yaml":
            Path(_SAVE_AS.findall(page[: block.start()])[-1]).write_text(body, encoding="utf-8")
        elif language == "python":
            output, is_command = _python(body, names if shares_names else {}), False
        elif not body.startswith("tadm merge"):  # whose folders come from other machines
            output, is_command = _command(body), True
        return block[0]

    with contextlib.chdir(folder):
        return _BLOCK.sub(run, page)


def main(docs: Path) -> None:
    for name in PAGES:
        path = docs / f"{name}.md"
        with tempfile.TemporaryDirectory() as folder:
            page = with_outputs(
                path.read_text("utf-8"), Path(folder), shares_names=name == PAGES[0]
            )
            path.write_text(page, "utf-8")
            for figure in Path(folder).glob("*.png"):
                shutil.copy(figure, docs / "figures")


if __name__ == "__main__":
    main(Path(__file__).resolve().parents[1] / "docs")
