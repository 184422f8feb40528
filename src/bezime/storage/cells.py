"""The finished cells of a simulation study, kept so that it can resume."""

from dataclasses import dataclass
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from bezime._version import __version__
from bezime.errors import notify
from bezime.simulation.designs import ActivityDesign
from bezime.simulation.runs import Results, Variant
from bezime.storage.atomic import replacing


@dataclass(frozen=True)
class CellStore:
    folder: Path | None
    """None keeps nothing."""
    runs: int
    seed: int

    def get(self, design: ActivityDesign, variant: Variant) -> Results:
        """What has been run, if anything."""
        if self.folder is None or not (path := self.folder / self._name(design, variant)).exists():
            return {}
        try:
            with path.open("rb") as file, np.load(file) as saved:
                return dict(saved)
        except (BadZipFile, EOFError, ValueError):
            notify(f"{path} is damaged, so that part of the simulation is run again.")
            return {}

    def put(self, design: ActivityDesign, variant: Variant, results: Results) -> None:
        if self.folder is not None:
            with replacing(self.folder / self._name(design, variant)) as scratch:
                np.savez(scratch, allow_pickle=False, **results)

    def _name(self, design: ActivityDesign, variant: Variant) -> str:
        return "_".join(map(str, (design.name, *variant, self.runs, self.seed, __version__))) + ".npz"
