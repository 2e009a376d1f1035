"""What the user has set in Dask's own configuration: its files, its variables, or in Python."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask.config

from pipeline.campaign.reading.yaml_file import read_yaml

__all__ = ["settings"]


def settings(section: str) -> Iterator[tuple[str, Any, str]]:
    """Give each key of a section with its value and its origin, but not the defaults."""
    defaults = _section(dask.config.merge(*dask.config.defaults), section)
    files = [
        (path, _section(content, section))
        for path, content in dask.config.collect_yaml(dask.config.paths, return_paths=True)
    ]
    for key, value in _section(dask.config.config, section).items():
        path = next((path for path, found in reversed(files) if found.get(key) == value), None)
        if value is None or (
            value == defaults.get(key) and (path is None or key == "worker-command")
        ):
            continue
        if path and key.endswith("walltime") and isinstance(value, int):
            value = _as_typed(path, section, key)
        yield key, value, str(path or "Dask's configuration")


def _section(config: Any, section: str) -> dict[str, Any]:
    found = dask.config.get(section, None, config=config)
    items = found.items() if isinstance(found, dict) else ()
    return {str(key).replace("_", "-"): value for key, value in items}


def _as_typed(path: Path, section: str, key: str) -> Any:
    """Dask reads 12:00:00 as 43200, which SLURM would take for 30 days."""
    return _section(read_yaml(path).data(as_text=True), section)[key]
