"""Print the seconds of `demag_tensor`, with its kernels loaded: `tensor_femdemag.py CASE`."""

import time

import common

import femdemag as fd

magnet = fd.Magnet(*common.load()[:2])
fd.demag_tensor(fd.shapes.box(1, 0.09))
start = time.perf_counter()
fd.demag_tensor(magnet)
print(time.perf_counter() - start)
