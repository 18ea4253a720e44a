"""Land-sector carbon modelling with Monte Carlo uncertainty."""

from pathlib import Path

__version__ = "0.1.0"

# In a checkout, modules/, providers/ and examples/ lie beside this package, not inside it.
if not (Path(__file__).parent / "modules").is_dir():
    __path__.append(str(Path(__file__).parent.parent))
