"""What `femdemag tensor` does once it has the magnet."""

import itertools
from argparse import Namespace

from ..api.magnet import Magnet
from ..base.types import FloatArray
from ..studies.tensor import demag_tensor, principal_factors
from .order import order_on
from .parts import files_of
from .report import Report, about_magnet, cell_volumes, region_labels, table, vector


def tensor_report(args: Namespace, magnet: Magnet) -> Report:
    order = order_on(magnet, args)
    N = demag_tensor(magnet, order=order, threads=args.threads)
    factors, axes = principal_factors(N)
    report = about_magnet(magnet, files_of(args), order)
    report.data |= {"order": order, "tensor": N, "factors": factors, "axes": axes}
    report.add("Tensor", *("  ".join(map(_fixed, row)) for row in N))
    report.add("Trace", _fixed(N.trace()))
    lines = [f"{_fixed(n)} along {vector(a.round(4))}" for n, a in zip(factors, axes, strict=True)]
    report.add("Principal", *lines)
    if args.mutual:
        _add_mutual(report, magnet, order, args.threads)
    return report


def _add_mutual(report: Report, magnet: Magnet, order: int, threads: int | None) -> None:
    labels = region_labels(magnet)
    cells = cell_volumes(magnet, order)
    volumes = {number: cells[magnet.regions == number].sum() for number in labels}
    tensors: dict[tuple[int, int], FloatArray] = {}
    for a, b in itertools.combinations_with_replacement(labels, 2):
        tensors[a, b] = demag_tensor(magnet, a, b, order=order, threads=threads)
        if a != b:  # reciprocity
            tensors[b, a] = tensors[a, b].T * volumes[a] / volumes[b]
    pairs = sorted(tensors)
    report.data["mutual"] = [
        {
            "region": a,
            "name": labels[a],
            "source": b,
            "source_name": labels[b],
            "tensor": tensors[a, b],
        }
        for a, b in pairs
    ]
    entries = list(itertools.combinations_with_replacement(range(magnet.dim), 2))
    header = ["in", "from", *(f" N{'xyz'[i]}{'xyz'[j]}" for i, j in entries)]
    rows = [[labels[a], labels[b], *(_fixed(tensors[a, b][e]) for e in entries)] for a, b in pairs]
    report.add("Mutual", *table(header, rows))


def _fixed(value: float) -> str:
    return f"{round(value, 6) + 0.0: .6f}"
