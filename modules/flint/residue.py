"""Plant residue as FLINT's RothC example adds it. `rothc` supersedes it."""

from collections.abc import Iterator

import numpy as np

from flintpy.errors import InputError
from flintpy.module import Input, Module, Pool, Step, Transfer


class FlintResidue(Module):
    """Move a month's residue, if it is positive, to DPM and RPM in the ratio `dpm_to_rpm` to 1."""

    plants = Pool("where the residue comes from")
    dpm = Pool("decomposable plant material")
    rpm = Pool("resistant plant material")

    residue = Input("carbon that reaches the soil", unit="t C/ha a month")
    dpm_to_rpm = Input("decomposable over resistant material in it", at_least=0)

    def check(self, step: str) -> None:
        if step != "month":
            raise InputError("`residue` is a month's amount; set `time.step` to `month`")

    def step(self, step: Step) -> Iterator[Transfer]:
        resistant = np.maximum(self.residue, 0) * step.share / (self.dpm_to_rpm + 1)
        yield Transfer(self.plants, self.dpm, resistant * self.dpm_to_rpm)
        yield Transfer(self.plants, self.rpm, resistant)
