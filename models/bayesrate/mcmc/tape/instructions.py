"""The machine's instruction set.

An instruction is a row of integers: operation, length, then a (start, stride) pair in memory for
the output and for each of three operands, then three more numbers that some operations use.
"""

from enum import IntEnum, auto

WIDTH = 13


class Do(IntEnum):
    ZERO = auto()
    # out += a × b, where a = 0 adds nothing even if b is not finite.
    ADD_PRODUCT = auto()
    # ADD_PRODUCT in two more loops. c holds their lengths, and the row that follows their strides.
    MATRIX_PRODUCT = auto()
    # b is a position in the table of indices.
    GATHER = auto()
    GATHER_ADD = auto()
    SCATTER_ADD = auto()
    # A function of SciPy's, whose address and number of arguments are the extra numbers.
    CALL = auto()
    ADD = auto()
    SUB = auto()
    MUL = auto()
    DIV = auto()
    EXP = auto()
    LOG = auto()
    LOG1P = auto()
    EXPM1 = auto()
    SQRT = auto()
    POW = auto()
    SIGMOID = auto()
    SOFTPLUS = auto()
    SINH = auto()
    COSH = auto()
    TANH = auto()
    ARCSINH = auto()
    LESS = auto()
    LESS_EQUAL = auto()
    EQUAL = auto()
    SWITCH = auto()
