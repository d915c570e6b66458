"""A solver's `info` as text."""

from typing import Any

import numpy as np


def summary_lines(info: dict[str, Any], length_unit: str) -> list[str]:
    """The method with its parameters, and the time of each stage."""
    lines = [f"  tolerance {info['tolerance']:g}, {info['threads']} thread(s)"]
    lines.append(f"  order {info['order']}, {info['unknowns']} unknowns, {info['form']} form")
    for name, value in info["parameters"].items():
        unit = {"R": f" {length_unit}", "T": f" {length_unit}^2"}.get(name)
        text = ", ".join(f"{x:.4g}" for x in np.atleast_1d(value)) + unit if unit else value
        lines.append(f"  {name}: {text}")
    if found := info.get("equilibrium"):
        steps = f"{found['newton_steps']} Newton steps, {found['iterations']} iterations"
        lines.append(f"  materials: {found['operator']}, {steps}")
    for title, key in (("set-up", "setup_seconds"), ("last evaluation", "evaluation_seconds")):
        lines.append(f"  {title:<24}{1e3 * sum(info[key].values()):10.1f} ms")
        lines += [f"    {name:<22}{1e3 * time:10.1f} ms" for name, time in info[key].items()]
    return lines
