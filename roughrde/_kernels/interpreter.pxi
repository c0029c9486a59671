# The block interpreter. An instruction reads up to three rows of lanes (a, b, c) and four scalars
# (p, q, r, s), and writes a row that is none of its operands. Scalars cost nothing inside a loop, so each
# instruction folds in a scale and a shift. Registers are pointers: inputs and outputs are never copied.

from libc.math cimport cos, fabs, pow, sin, sqrt

from lanes cimport madd, row_exp, row_expm1, row_hyperbolic, row_in, row_log, row_out


cpdef enum Op:
    FILL  # q
    AFFINE  # p a + q
    ADD  # p a + r b + q
    MULTIPLY  # p a b + q
    MULTIPLY_ADD  # p a b + r c + q
    QUADRATIC_ADD  # a (p b + s a) + r c + q: an Euler step in logarithms
    DIVIDE  # p a / b + q
    RECIPROCAL  # the rest take x = p a + q: 1 / x
    SQUARE
    SQRT
    HYPOT  # sqrt(s x**2 + r)
    HYPERBOLIC  # the flow of sqrt(x**2 + r) for a time s b
    EXP
    EXPM1
    EXPREL  # (exp(x) - 1) / x
    LOG
    ABS
    SIN
    COS
    FLOOR_AT  # max(x, r)
    MAX  # max(x, b)
    GATE  # b where x > 0, else 0 whatever b is
    POWER  # x**r
    POWER_ROW  # x**b
    CALL  # calls[out], which has its own operands


ctypedef struct Instruction:
    int op
    int out
    int a
    int b
    int c
    int p
    int q
    int r
    int s


cdef inline double larger(double x, double y) noexcept nogil:
    """max(x, y), and NaN if either is."""
    cdef double greatest = x if x > y else y
    return x if x != x else greatest


cdef void arithmetic(
    int op, row_out out, row_in a, row_in b, row_in c, double p, double q, double r, double s, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double x
    if op == FILL:
        for i in range(n):
            out[i] = q
    elif op == AFFINE:
        for i in range(n):
            out[i] = madd(p, a[i], q)
    elif op == ADD:
        for i in range(n):
            out[i] = madd(p, a[i], madd(r, b[i], q))
    elif op == MULTIPLY:
        for i in range(n):
            out[i] = madd(p * a[i], b[i], q)
    elif op == MULTIPLY_ADD:
        for i in range(n):
            out[i] = madd(p * a[i], b[i], madd(r, c[i], q))
    elif op == QUADRATIC_ADD:
        for i in range(n):
            out[i] = madd(a[i], madd(p, b[i], s * a[i]), madd(r, c[i], q))
    elif op == DIVIDE:
        for i in range(n):
            out[i] = madd(p, a[i] / b[i], q)
    elif op == RECIPROCAL:
        for i in range(n):
            out[i] = 1.0 / madd(p, a[i], q)
    elif op == SQUARE:
        for i in range(n):
            x = madd(p, a[i], q)
            out[i] = x * x
    elif op == SQRT:
        for i in range(n):
            out[i] = sqrt(madd(p, a[i], q))
    elif op == HYPOT:
        for i in range(n):
            x = madd(p, a[i], q)
            out[i] = sqrt(madd(s, x * x, r))
    elif op == HYPERBOLIC:
        row_hyperbolic(out, a, b, p, q, r, s, n)
    elif op == ABS:
        for i in range(n):
            out[i] = fabs(madd(p, a[i], q))
    elif op == FLOOR_AT:
        for i in range(n):
            out[i] = larger(madd(p, a[i], q), r)
    elif op == MAX:
        for i in range(n):
            out[i] = larger(madd(p, a[i], q), b[i])
    elif op == GATE:
        for i in range(n):
            x = b[i]
            out[i] = x if madd(p, a[i], q) > 0.0 else 0.0
    elif op == EXP:
        row_exp(out, a, p, q, n)
    elif op == EXPM1:
        row_expm1(out, a, p, q, n)
    elif op == EXPREL:
        row_expm1(out, a, p, q, n)
        for i in range(n):
            x = madd(p, a[i], q)
            out[i] = 1.0 if x == 0.0 else out[i] / x
    elif op == LOG:
        row_log(out, a, p, q, n)
    elif op == SIN:
        for i in range(n):
            out[i] = sin(madd(p, a[i], q))
    elif op == COS:
        for i in range(n):
            out[i] = cos(madd(p, a[i], q))


cdef void power(
    double* out, double* scratch, row_in a, row_in b, double p, double q, double r, Py_ssize_t n
) noexcept nogil:
    """(p a + q)**b, or **r if b is NULL."""
    cdef Py_ssize_t i
    if b == NULL and (r == 0.5 or r == 1.0 or r == 2.0):  # common values of an exponent that is a parameter
        arithmetic(SQRT if r == 0.5 else AFFINE if r == 1.0 else SQUARE, out, a, a, a, p, q, r, r, n)
        return
    row_log(scratch, a, p, q, n)
    if b != NULL:
        for i in range(n):
            scratch[i] *= b[i]
    row_exp(out, scratch, r if b == NULL else 1.0, 0.0, n)
    for i in range(n):
        if out[i] != out[i]:  # a negative base, or 0**0
            out[i] = pow(madd(p, a[i], q), r if b == NULL else b[i])


cdef class Call:
    """An instruction with state of its own. It reads and writes the registers listed in `operands`."""

    cdef const int[::1] operands

    cdef int apply(self, double** registers, Block* block) except -1 nogil:
        return 0


@cython.final
cdef class Routine:
    """Straight-line code. Its registers are its inputs, then its outputs, then its own temporaries."""

    cdef const int[:, ::1] code
    cdef double[::1] scalars
    cdef double[:, ::1] temporaries
    cdef Pointers table, calls
    cdef double** inputs
    cdef double** outputs
    cdef Py_ssize_t n_inputs, n_outputs, width

    def __init__(self, code, n_inputs, n_outputs, n_temporaries, scalars, calls, Py_ssize_t width):
        cdef Py_ssize_t i, j, size = n_inputs + n_outputs + n_temporaries
        cdef Call call
        self.code, self.scalars, self.n_inputs, self.n_outputs = code, scalars, n_inputs, n_outputs
        self.calls, self.width = pointers_to_objects(tuple(calls)), width
        self.temporaries = buffer(n_temporaries + 1, width)  # the last is scratch space
        self.table = Pointers(size)
        self.inputs = <double**>self.table.at
        self.outputs = self.inputs + self.n_inputs
        for i in range(n_temporaries):
            self.outputs[self.n_outputs + i] = &self.temporaries[i, 0]
        for call in calls:
            for i in range(call.operands.shape[0]):
                require(0 <= call.operands[i] < size, "a call's register is out of range")
        require(self.code.shape[1] == 9, "an instruction has nine fields")
        for i in range(self.code.shape[0]):
            if self.code[i, 0] == CALL:
                require(0 <= self.code[i, 1] < len(calls), "a call is out of range")
                continue
            require(0 <= self.code[i, 0] < CALL and self.n_inputs <= self.code[i, 1] < size, "a bad instruction")
            for j in range(2, 9):
                require(0 <= self.code[i, j] < (size if j < 5 else self.scalars.shape[0]), "a bad operand")

    cdef int execute(self, Block* block, Py_ssize_t n) except -1 nogil:
        cdef double** reg = self.inputs
        cdef const double* s = &self.scalars[0]
        cdef const Instruction* it
        cdef Py_ssize_t i
        for i in range(self.code.shape[0]):
            it = <const Instruction*>&self.code[i, 0]
            if it.op < POWER:
                arithmetic(
                    it.op, reg[it.out], reg[it.a], reg[it.b], reg[it.c], s[it.p], s[it.q], s[it.r], s[it.s], n
                )
            elif it.op == CALL:
                (<Call>self.calls.at[it.out]).apply(reg, block)
            else:
                power(
                    reg[it.out], &self.temporaries[self.temporaries.shape[0] - 1, 0], reg[it.a],
                    reg[it.b] if it.op == POWER_ROW else NULL, s[it.p], s[it.q], s[it.r], n,
                )
        return 0
