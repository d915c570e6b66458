"""What the examples share: their two options, and saving a figure."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure


def parser(description: str | None) -> argparse.ArgumentParser:
    """A parser with `--out` and `--coarse`, to which an example may add its own options."""
    result = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    result.add_argument("--out", type=Path, default=Path("out"), help="folder for the results")
    result.add_argument("--coarse", action="store_true", help="a quick, inaccurate run")
    return result


def save(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)
    print(f"Wrote {path}")
