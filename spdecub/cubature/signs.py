"""Orthogonal arrays: few rows of signs that have the low moments of independent fair signs.

They come from binary codes over the field with 2^m elements, whose elements are written as the integers
below 2^m, bit k being the coefficient of X^k.
"""

import numpy as np

from spdecub._typing import Array

# Irreducible polynomials over GF(2), by degree.
_MODULI = {2: 0b111, 3: 0b1011, 4: 0b10011, 5: 0b100101, 6: 0b1000011, 7: 0b10000011}


def field_bits(columns: int) -> int:
    """The least m with 2^m ≥ columns."""
    return (columns - 1).bit_length()


def walsh(bits: int, columns: Array) -> Array:
    """The signs (−1)^⟨a, c⟩ for all a below 2^bits (rows) and the given integers c (columns)."""
    common = np.arange(2**bits)[:, None] & columns
    return 1 - 2 * (np.bitwise_xor.reduce([common >> k for k in range(bits)]) & 1)


def bch_signs(columns: int) -> Array:
    """The signs (−1)^(⟨b, x³⟩ + ⟨a, x⟩), indexed [b, a, x]: the dual of a double-error-correcting BCH code.

    Products of two or four distinct columns have mean zero, and those of two do so for each b alone.
    """
    bits, x = field_bits(columns), np.arange(columns)
    return walsh(bits, _product(x, _product(x, x, bits), bits))[:, None] * walsh(bits, x)


def sign_count(columns: int) -> int:
    """The number of rows of `five_wise_signs(columns)`."""
    if columns <= 8:
        return 2 ** (columns - (columns > 5))
    bits = field_bits(columns)
    return 128 if columns == 9 else 4**bits * (2 if bits % 2 else 1)


def five_wise_signs(columns: int) -> Array:
    """Rows of signs, closed under negation, in which any five columns are independent."""
    bits = field_bits(columns)
    if columns <= 9:
        # A full factorial, with further columns that are products of five of its own.
        free = field_bits(sign_count(columns))
        return walsh(free, np.array([*2 ** np.arange(free), 0b0011111, 0b1111100][:columns]))
    half = bch_signs(columns) if bits % 2 else _kerdock_signs(bits)[:, :, :columns]
    return np.concatenate([half, -half]).reshape(-1, columns)


def _kerdock_signs(bits: int) -> Array:
    """Half of the Kerdock code of length 2^bits, for even `bits`: 2^(bits − 1) mutually unbiased bases.

    With m = bits − 1, basis u is the Walsh matrix times (−1)^Q_u, where for x in GF(2^m) and a further bit e
    Q_u(x, e) = Σ_{0 < j < m/2} tr((ux)^(2^j + 1)) + e tr(ux).
    """
    m = bits - 1
    elements = np.arange(2**m)
    conjugates = [_product(elements[:, None], elements, m)]
    for _ in range(m - 1):
        conjugates.append(_product(conjugates[-1], conjugates[-1], m))
    trace_of_product = np.bitwise_xor.reduce(conjugates)
    form = sum(trace_of_product[conjugates[0], conjugates[j]] for j in range(1, m // 2 + 1))
    forms = np.concatenate([form, form + trace_of_product], axis=1)
    return (1 - 2 * (forms & 1))[:, None] * walsh(bits, np.arange(2**bits))


def _product(x: Array, y: Array, bits: int) -> Array:
    """The product in GF(2^bits)."""
    result = 0 * x * y
    for k in range(bits):
        result ^= x * (y >> k & 1)
        x = x << 1
        x ^= _MODULI[bits] * (x >> bits)
    return result
