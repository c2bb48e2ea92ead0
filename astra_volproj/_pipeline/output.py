"""The files that a reconstruction is saved in."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from .._files import check_output
from .signals import Signals


@dataclass(frozen=True)
class Output:
    result: Path
    save_every: float  # seconds, for the iterate
    signals: Signals  # which wait while a file is written

    @property
    def preview(self) -> Path:
        return self.result.with_name(f"{self.result.stem}_preview.png")

    @property
    def interrupted(self) -> Path:
        """The iterate of a run that is cut short."""
        return self.result.with_stem(f"{self.result.stem}_interrupted")

    def check_names(self, formats: Sequence[str], inputs: list[Path]) -> None:
        for path in (self.result, self.preview, self.interrupted):
            check_output(path, (*formats, ".png"), inputs)
