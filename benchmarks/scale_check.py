"""How near does `flintpy check` come to a run's time and memory?

    python benchmarks/scale_check.py [MODEL]

The model is Dominica unless one is given. scale_few.py and scale_distinct.py judge the prediction
on their own synthetic land.
"""

import sys
import tempfile
from pathlib import Path

from measure import SHARED
from scale_land import judge_prediction, run

if __name__ == "__main__":
    model = Path(sys.argv[1]) if sys.argv[1:] else SHARED / "cases/dominica/model.yaml"
    with tempfile.TemporaryDirectory() as folder:
        actual = run(model.parent.name, model, Path(folder, "out"))
    sys.exit(not all(judge_prediction(model.parent.name, model, actual)))
