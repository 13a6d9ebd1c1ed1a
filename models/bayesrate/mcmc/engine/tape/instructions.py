"""The machine's instruction set.

An instruction is a row of integers: the operation; the lengths of its inner and outer loop; then,
for the output and each of three operands, a start in memory and a stride for each loop; then two
extra numbers.
"""

from enum import IntEnum, auto

WIDTH = 17


class Do(IntEnum):
    ZERO = auto()
    # out += a × b. Unless the first extra number is 1, a = 0 adds nothing even if b is not finite.
    ADD_PRODUCT = auto()
    # out += a @ b. The first extra number is the length of a's rows.
    MATRIX_PRODUCT = auto()
    # b is a position in the table of indices.
    GATHER = auto()
    GATHER_ADD = auto()
    SCATTER_ADD = auto()
    # A function of SciPy's, whose address and number of arguments are the extra numbers.
    CALL = auto()
    # A compiled routine, whose address and that of its data are the extra numbers. It takes the
    # vector a, returns out, leaves the gradient of out in b, and may use c as it likes.
    ROUTINE = auto()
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
    SIN = auto()
    COS = auto()
    SINH = auto()
    COSH = auto()
    TANH = auto()
    ARCSINH = auto()
    LESS = auto()
    LESS_EQUAL = auto()
    EQUAL = auto()
    SWITCH = auto()
    MAXIMUM = auto()
    MINIMUM = auto()
    ABS = auto()
    FLOOR = auto()
    FLOOR_DIV = auto()
    MOD = auto()
    # Round to single precision.
    SINGLE = auto()
