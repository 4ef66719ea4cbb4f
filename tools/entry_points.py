"""Build hook: each bundled plugin lists its entry points in its own `entry_points.toml`."""

import tomllib
from pathlib import Path
from typing import Any

from hatchling.metadata.plugin.interface import MetadataHookInterface


class EntryPoints(MetadataHookInterface):
    def update(self, metadata: dict[str, Any]) -> None:
        groups: dict[str, dict[str, str]] = {}
        for path in sorted(Path(self.root).glob("plugins/*/entry_points.toml")):
            for group, entries in tomllib.loads(path.read_text(encoding="utf-8")).items():
                known = groups.setdefault(group, {})
                if twice := known.keys() & entries.keys():
                    raise ValueError(f"{path}: {group} already has {', '.join(sorted(twice))}")
                known.update(entries)
        metadata["entry-points"] = groups
