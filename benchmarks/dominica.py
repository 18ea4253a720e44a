"""The whole Dominica command beside a hand-written NumPy loop of only its growth arithmetic."""

import statistics
import sys
import tempfile
from pathlib import Path

from measure import FLINTPY, SHARED, measure, verdict

LOOP = (sys.executable, Path(__file__).with_name("growth_loop.py"), 1205, 1000, 21, 12, 10)
REPEATS = 5


def every_month(model: Path, folder: Path) -> Path:
    """The same model with an input that reads `month`, so that no year is taken as one step."""
    text = model.read_text(encoding="utf-8").replace("../../", f"{SHARED.as_posix()}/")
    text = text.replace("forest_types.csv", (model.parent / "forest_types.csv").as_posix())
    idle = "  - {module: transfer, src: atmosphere, sink: above_ground, rate: 0, where: month > 12}"
    (folder / "monthly.yaml").write_text(text.replace("\nevents:", f"{idle}\n\nevents:"), "utf-8")
    return folder / "monthly.yaml"


def main() -> bool:
    model = SHARED / "cases" / "dominica" / "model.yaml"
    with tempfile.TemporaryDirectory() as folder:
        run = (*FLINTPY, "run", "--out", Path(folder, "out"))
        commands = {
            "loop": LOOP,
            "command": (*run, model, "--no-report"),
            "with the report": (*run, model),
            "all 252 steps": (*run, every_month(model, Path(folder)), "--no-report"),
        }
        rounds = [{name: measure(*commands[name]) for name in commands} for _ in range(REPEATS)]
    seconds = {name: statistics.median(each[name].seconds for each in rounds) for name in commands}
    seconds["loop"] = statistics.median(float(each["loop"].output) for each in rounds)
    for name, value in seconds.items():
        print(f"{name}: {value:.2f} s, {value / seconds['loop']:.2f} times the loop")
    return all(
        [
            verdict("command / loop", seconds["command"] / seconds["loop"], 2),
            verdict("with report / without", seconds["with the report"] / seconds["command"], 1.5),
            verdict("peak MB", max(each["with the report"].megabytes for each in rounds), 1000),
        ]
    )


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
