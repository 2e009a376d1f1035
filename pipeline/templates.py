"""The files that `tadm init` hands out."""

import shutil
from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path

from pipeline.errors import SetupError

__all__ = ["write_templates"]


def write_templates(name: str, folder: Path) -> Iterator[tuple[Path, bool]]:
    """Copy a workflow and the jobqueue file, and tell of each if it was new. None is replaced."""
    package = Path(__file__).parent
    shipped = package / "_templates"  # filled when the wheel is built
    root = shipped if shipped.is_dir() else package.parent
    workflows = {path.stem: path for path in sorted((root / "workflows").glob("*.yaml"))}
    stem = name.removesuffix(".yaml")
    if stem not in workflows:
        likely = get_close_matches(stem, workflows, n=1)
        mend = f"Did you mean {likely[0]!r}? " if likely else ""
        raise SetupError(
            f"there is no workflow {name!r}. {mend}Choose from {', '.join(workflows)}."
        )
    for source in (workflows[stem], root / "dask-jobqueue.yaml"):
        target = folder / source.name
        new = not (target.exists() or target.is_symlink())
        if new:
            shutil.copyfile(source, target)
        yield target, new
