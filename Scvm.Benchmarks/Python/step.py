"""step.py SECONDS DIMENSION WIDTH BATCH TIMES LAYER_NORM: prints the median seconds of one training step in PyTorch.

The step is the one that Problems.fs describes, written to be fast: the divergence comes from tangents that are pushed
forward by hand and not from nested autograd, and whatever depends on the time alone is computed once per time.
"""

import ctypes
import statistics
import sys
import timeit

import torch
from torch.nn import Linear, Module, ModuleList
from torch.nn.functional import layer_norm, silu

SECONDS = float(sys.argv[1])
DIMENSION, WIDTH, BATCH, TIMES, LAYER_NORM = map(int, sys.argv[2:])
EMBEDDING, END, EPSILON = 64, 2.0, 1e-5

# A backward pass takes as many times as keep one layer's tangents within this many numbers, and so in cache.
TANGENTS_PER_PASS = 1 << 19


class Field(Module):
    def __init__(self):
        super().__init__()
        self.frequencies = 1e-4 ** torch.linspace(0, 1, EMBEDDING // 2)
        self.embedding = ModuleList(Linear(EMBEDDING, EMBEDDING) for _ in range(2))
        self.heads = ModuleList(Linear(EMBEDDING, size) for size in (WIDTH, DIMENSION**2, DIMENSION))
        self.first, self.last = Linear(DIMENSION, WIDTH, bias=False), Linear(WIDTH, DIMENSION, bias=False)
        self.squares = ModuleList(Linear(WIDTH, WIDTH) for _ in range(2))

    def coefficients(self, times):
        """The first layer's bias, the skip matrix and the output's bias, each with one entry per time."""
        angles = torch.outer(times, self.frequencies)
        code = torch.hstack([angles.sin(), angles.cos()])
        for layer in self.embedding:
            code = silu(layer(code))
        inner, skip, outer = (head(code) for head in self.heads)
        return inner.unsqueeze(1), skip.view(-1, DIMENSION, DIMENSION), outer.unsqueeze(1)

    def value(self, x, inner, skip, outer):
        sums = self.first(x) + inner
        for layer in [*self.squares, self.last]:
            sums = layer(silu(layer_norm(sums, (WIDTH,), eps=EPSILON) if LAYER_NORM else sums))
        return sums + torch.addmm(outer, x, skip)

    def value_and_divergence(self, x, inner, skip, outer):
        """x is times × points × d. Tangents have one more axis in front, for the direction."""
        hidden, tangents = activate(self.first(x) + inner, self.first.weight.T.reshape(DIMENSION, 1, 1, WIDTH))
        for layer in self.squares:
            hidden, tangents = activate(layer(hidden), torch.matmul(tangents, layer.weight.T))
        divergence = torch.einsum("dtpw,dw->tp", tangents, self.last.weight) + torch.einsum("tdd->t", skip).unsqueeze(1)
        return self.last(hidden) + torch.baddbmm(outer, x, skip), divergence


def activate(sums, tangents):
    """The activation silu(s) = s σ(s), and the tangents times its slope σ (1 + s (1 − σ)), after any layer norm."""
    if not LAYER_NORM:
        sigmoid = torch.sigmoid(sums)
        return sums * sigmoid, tangents * (sigmoid * (1 + sums * (1 - sigmoid)))
    variance, mean = torch.var_mean(sums, -1, unbiased=False, keepdim=True)
    gain = torch.rsqrt(variance + EPSILON)
    unit = (sums - mean) * gain
    sigmoid = torch.sigmoid(unit)
    tangents = torch.addcmul(tangents - tangents.mean(-1, True), unit, (tangents * unit).mean(-1, True), value=-1)
    return unit * sigmoid, tangents * (gain * sigmoid * (1 + unit * (1 - sigmoid)))


@torch.no_grad()
def follow(field, times):
    """One classic Runge-Kutta step to each of the times, from fresh points at time 0."""
    starts = torch.cat([times.new_zeros(1), times[:-1]])
    stages = [zip(*field.coefficients(at)) for at in (starts, (starts + times) / 2, times)]
    points = [torch.randn(BATCH, DIMENSION)]
    for length, before, halfway, after in zip((times - starts).tolist(), *stages):
        x = points[-1]
        a = field.value(x, *before)
        b = field.value(x.add(a, alpha=length / 2), *halfway)
        c = field.value(x.add(b, alpha=length / 2), *halfway)
        d = field.value(x.add(c, alpha=length), *after)
        points.append(x.add((a + d).add(b + c, alpha=2), alpha=length / 6))
    return torch.stack(points[1:])


def step(field, optimiser, rates):
    times = (torch.arange(TIMES) + torch.rand(TIMES)) * (END / TIMES)
    points = follow(field, times)
    together = max(1, TANGENTS_PER_PASS // (DIMENSION * BATCH * WIDTH))
    optimiser.zero_grad(set_to_none=True)
    for first in range(0, TIMES, together):
        x = points[first : first + together]
        velocity, divergence = field.value_and_divergence(x, *field.coefficients(times[first : first + together]))
        loss = (velocity + x @ rates).square().sum() - 2 * divergence.sum()
        (loss / (BATCH * TIMES)).backward()
    optimiser.step()


def main():
    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    if sys.platform == "linux":
        # Without these, glibc returns each large tensor to the system, and the step is spent on page faults.
        trim_threshold, mmap_threshold = -1, -3
        libc = ctypes.CDLL(None)
        libc.mallopt(trim_threshold, 2**30)
        libc.mallopt(mmap_threshold, 2**30)

    field = Field()
    rates = torch.diag(torch.linspace(0.5, 3, DIMENSION))
    optimiser = torch.optim.Adam(field.parameters(), lr=1e-3, foreach=True)
    laps = []
    while len(laps) < 2 or sum(laps[1:]) < SECONDS:
        laps.append(timeit.timeit(lambda: step(field, optimiser, rates), number=1))
    print(statistics.median(laps[1:]))


main()
