"""Runs a tape forwards for a density and backwards for its gradient. One compilation serves all.

An instruction is a row: its code, its output's place, three sizes, and three operands. An operand
is a place in the work space or else minus the address of a constant, and a stride of 1 or 0.
"""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from .addresses import c_function, call, floats, integers
from .machine_code import MachineCode, machine_code

# fmt: off
(
    ADD, SUB, MUL, DIV, POW, MAXIMUM, MINIMUM, LT, LE, EQ, KEEP_IF,
    COPY, EXP, LOG, LOG1P, EXPM1, SQRT, ABS, SIGMOID, SOFTPLUS, ERFC, ERFCINV, LOG_GAMMA,
    GATHER, SCATTER, ROW_SUM, ROW_MAX, CUMSUM, MATMUL, CALL,
) = range(30)
# fmt: on
WIDTH = 9
# A tape's header. SPACE is the address of a work space that the caller keeps, or else 0.
LENGTH, CODE, WORK, VALUES, TOTALS, JOINT, JOINT_SIZE, SPACE = range(8)
ROOT_PI = math.sqrt(math.pi)
inlined = register_jitable(error_model="numpy", fastmath={"reassoc", "contract"}, forceinline=True)


@inlined  # type: ignore[untyped-decorator]
def _erfcinv(value: float) -> float:
    tail = max(min(value, 2 - value), 1e-300)
    t = math.sqrt(-2 * math.log(tail / 2))
    x = (t - (2.30753 + 0.27061 * t) / (1 + t * (0.99229 + 0.04481 * t))) / math.sqrt(2)
    for _ in range(3):  # Halley's method, from Hastings's approximation.
        step = (math.erfc(x) - tail) * ROOT_PI / 2 * math.exp(x * x)
        x += step / (1 - x * step)
    return x if value < 1 else -x


@inlined  # type: ignore[untyped-decorator]
def _value(code: int, a: float, b: float) -> float:
    if code == ADD:
        return a + b
    if code == SUB:
        return a - b
    if code == MUL:
        return a * b
    if code == DIV:
        return a / b
    if code == POW:
        return a * a if b == 2 else math.pow(a, b)
    if code == MAXIMUM:
        return b if b > a else a
    if code == MINIMUM:
        return b if b < a else a
    if code == LT:
        return 1.0 if a < b else 0.0
    if code == LE:
        return 1.0 if a <= b else 0.0
    if code == EQ:
        return 1.0 if a == b else 0.0
    if code == KEEP_IF:
        return a if b else 0.0
    if code == EXP:
        return math.exp(a)
    if code == LOG:
        return math.log(a)
    if code == LOG1P:
        return math.log1p(a)
    if code == EXPM1:
        return math.expm1(a)
    if code == SQRT:
        return math.sqrt(a)
    if code == ABS:
        return abs(a)
    if code == SIGMOID:
        return 1 / (1 + math.exp(-a))
    if code == SOFTPLUS:
        return a if a > 36 else math.log1p(math.exp(a))
    if code == ERFC:
        return math.erfc(a)
    if code == ERFCINV:
        return float(_erfcinv(a))
    if code == LOG_GAMMA:
        return math.lgamma(a)
    return a


@inlined  # type: ignore[untyped-decorator]
def _slopes(code: int, a: float, b: float, out: float) -> tuple[float, float]:
    if code == ADD:
        return 1.0, 1.0
    if code == SUB:
        return 1.0, -1.0
    if code == MUL:
        return b, a
    if code == DIV:
        return 1 / b, -out / b
    if code == POW:
        return (2 * a, 0.0) if b == 2 else (b * math.pow(a, b - 1), out * math.log(a))
    if code in (MAXIMUM, MINIMUM):
        return (1.0, 0.0) if out == a else (0.0, 1.0)
    if code == KEEP_IF:
        return (1.0 if b else 0.0), 0.0
    if code == COPY:
        return 1.0, 0.0
    if code == EXP:
        return out, 0.0
    if code == LOG:
        return 1 / a, 0.0
    if code == LOG1P:
        return 1 / (1 + a), 0.0
    if code == EXPM1:
        return out + 1, 0.0
    if code == SQRT:
        return 0.5 / out, 0.0
    if code == ABS:
        return (1.0 if a > 0 else -1.0), 0.0
    if code == SIGMOID:
        return out * (1 - out), 0.0
    if code == SOFTPLUS:
        return math.exp(a - out), 0.0
    if code == ERFC:
        return -2 / ROOT_PI * math.exp(-a * a), 0.0
    if code == ERFCINV:
        return -ROOT_PI / 2 * math.exp(out * out), 0.0
    if code == LOG_GAMMA:
        return (math.lgamma(a * (1 + 1e-5)) - math.lgamma(a * (1 - 1e-5))) / (2e-5 * a), 0.0
    return 0.0, 0.0


@inlined  # type: ignore[untyped-decorator]
def _at(base: int, place: int) -> Any:
    return floats(base + 8 * place if place >= 0 else -place)


@inlined  # type: ignore[untyped-decorator]
def _forward(row: Any, work: int) -> None:
    code = row[0]
    n = row[2]
    m = row[3]
    k = row[4]
    out = _at(work, row[1])
    a = _at(work, row[5])
    b = _at(work, row[7])
    if code < GATHER:
        for i in range(n):
            out[i] = _value(code, a[i * row[6]], b[i * row[8]])
    elif code == GATHER:
        index = integers(-row[7])
        for i in range(n):
            out[i] = a[index[i]]
    elif code == SCATTER:
        index = integers(-row[7])
        for i in range(m):
            out[i] = 0.0
        for i in range(n):
            out[index[i]] += a[i]
    elif code == MATMUL and m > 1:
        for i in range(n):
            for j in range(m):
                out[i * m + j] = 0.0
            for h in range(k):
                factor = a[i * k + h]
                for j in range(m if factor else 0):
                    out[i * m + j] += factor * b[h * m + j]
    elif code == MATMUL:
        for i in range(n):
            total = 0.0
            for h in range(k):
                total += a[i * k + h] * b[h]
            out[i] = total
    elif code == CALL:
        call(n, (0 * n, work, 0 * n, m))
    else:
        for i in range(n):
            total = -math.inf if code == ROW_MAX else 0.0
            for j in range(i * m, (i + 1) * m):
                total = max(total, a[j]) if code == ROW_MAX else total + a[j]
                out[j if code == CUMSUM else i] = total


@inlined  # type: ignore[untyped-decorator]
def _backward(row: Any, work: int, slopes: int) -> None:
    code = row[0]
    n = row[2]
    m = row[3]
    k = row[4]
    out = _at(work, row[1])
    a = _at(work, row[5])
    b = _at(work, row[7])
    given = _at(slopes, row[1])
    to_a = _at(slopes, row[5])
    to_b = _at(slopes, row[7])
    a_varies = row[5] >= 0
    b_varies = row[7] >= 0
    if code < GATHER:
        for i in range(n):
            if given[i]:  # A branch that was not taken may have an infinite slope.
                by_a, by_b = _slopes(code, a[i * row[6]], b[i * row[8]], out[i])
                if a_varies:
                    to_a[i * row[6]] += given[i] * by_a
                if b_varies:
                    to_b[i * row[8]] += given[i] * by_b
    elif code == GATHER:
        index = integers(-row[7])
        for i in range(n):
            to_a[index[i]] += given[i]
    elif code == SCATTER:
        index = integers(-row[7])
        for i in range(n):
            to_a[i] += given[index[i]]
    elif code == MATMUL:
        for i in range(n):
            for h in range(k if a_varies else 0):
                total = 0.0
                for j in range(m):
                    total += given[i * m + j] * b[h * m + j]
                to_a[i * k + h] += total
            for h in range(k if b_varies and m == 1 else 0):
                to_b[h] += a[i * k + h] * given[i]
            for h in range(k if b_varies and m > 1 else 0):
                factor = a[i * k + h]
                for j in range(m if factor else 0):
                    to_b[h * m + j] += factor * given[i * m + j]
    elif code == CALL:
        call(n, (1 + 0 * n, work, slopes, m))
    else:
        for i in range(n):
            pull = 0.0 if code == CUMSUM else given[i]
            for j in range((i + 1) * m - 1, i * m - 1, -1):
                if code == CUMSUM:
                    pull += given[j]
                if code != ROW_MAX or a[j] == out[i]:
                    to_a[j] += pull
                    pull = 0.0 if code == ROW_MAX else pull


def _run(values: int, weight: int, header_at: int, gradient: int, totals: int, joint: int) -> int:
    """Each argument is an address. The first of the three totals is the one to differentiate.

    Any `joint` is filled in place of the gradient.
    """
    header = integers(header_at)
    size = header[WORK]
    count = header[VALUES]
    own = np.empty(1 if header[SPACE] else 2 * size)
    work = header[SPACE] if header[SPACE] else np.int64(own.ctypes.data)
    space = floats(work)
    for i in range(count):
        space[i] = floats(values)[i]
    space[count] = floats(weight)[0]
    for line in range(header[LENGTH]):
        _forward(integers(header[CODE] + 8 * WIDTH * line), work)
    for i in range(3):
        floats(totals)[i] = space[header[TOTALS] + i]
    if joint:
        for i in range(header[JOINT_SIZE]):
            floats(joint)[i] = space[header[JOINT] + i]
    else:
        for i in range(size):
            space[size + i] = 0.0
        space[size + header[TOTALS]] = 1.0
        for line in range(header[LENGTH] - 1, -1, -1):
            _backward(integers(header[CODE] + 8 * WIDTH * line), work, work + 8 * size)
    for i in range(count):
        floats(gradient)[i] = math.nan if joint else space[size + i]
    own[0] = 0.0  # Numba frees an array after its last use.
    return 0


def interpreter() -> MachineCode:
    """`_run` as a C function."""
    return machine_code("interpreter", lambda: c_function(_run, 6))
