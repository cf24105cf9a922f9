"""product.py BITS SECONDS: prints the best floating-point operations a second of a large matrix product."""

import sys
import timeit

import numpy

SIZE = 1536

left, right, result = numpy.random.default_rng(0).random((3, SIZE, SIZE), dtype=f"float{sys.argv[1]}")
laps = []
while len(laps) < 3 or sum(laps) < float(sys.argv[2]):
    laps.append(timeit.timeit(lambda: numpy.dot(left, right, result), number=1))
print(2 * SIZE**3 / min(laps))
