# Dormand-Prince 5(4) across lanes, for y' = f(s, y) from s = 0 to 1, each lane with its own step size.
#
# All lanes first try the whole interval in place, which is usually enough. Those that fail are packed to
# the front of a second set of rows, and packed again as they finish, so the cost follows the live lanes.
# After the first attempt the last stage of an accepted step is the first of the next.

from libc.math cimport NAN, ceil, fabs, isfinite

from lanes cimport from_bits, madd, row_in, row_out, to_bits


cpdef enum Status:
    OK
    NOT_FINITE
    OUT_OF_STEPS


cdef enum:
    STAGES = 7
    MAX_ATTEMPTS = 20000  # for one lane in one cell

cdef double SMALLEST_STEP = 1e-15
cdef double[7] NODES = [0, 1 / 5., 3 / 10., 4 / 5., 8 / 9., 1, 1]


cdef void stage_point(
    int stage, row_out out, row_in y, row_in h, row_in k1, row_in k2, row_in k3, row_in k4, row_in k5,
    row_in k6, Py_ssize_t n,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double slope
    if stage == 1:
        for i in range(n):
            out[i] = madd(h[i], 1 / 5. * k1[i], y[i])
    elif stage == 2:
        for i in range(n):
            out[i] = madd(h[i], madd(9 / 40., k2[i], 3 / 40. * k1[i]), y[i])
    elif stage == 3:
        for i in range(n):
            out[i] = madd(h[i], madd(32 / 9., k3[i], madd(-56 / 15., k2[i], 44 / 45. * k1[i])), y[i])
    elif stage == 4:
        for i in range(n):
            slope = madd(64448 / 6561., k3[i], madd(-25360 / 2187., k2[i], 19372 / 6561. * k1[i]))
            out[i] = madd(h[i], madd(-212 / 729., k4[i], slope), y[i])
    elif stage == 5:
        for i in range(n):
            slope = madd(46732 / 5247., k3[i], madd(-355 / 33., k2[i], 9017 / 3168. * k1[i]))
            out[i] = madd(h[i], madd(-5103 / 18656., k5[i], madd(49 / 176., k4[i], slope)), y[i])
    else:
        for i in range(n):
            slope = madd(125 / 192., k4[i], madd(500 / 1113., k3[i], 35 / 384. * k1[i]))
            out[i] = madd(h[i], madd(11 / 84., k6[i], madd(-2187 / 6784., k5[i], slope)), y[i])


cdef inline double least_error(double k1, double k3, double k6, double k7) noexcept nogil:
    """About half the error of a linear equation whose slope changes as much over the step.

    The embedded estimate has zeros, where it passes a step that is far too long. Rough increments never get
    short, so without this floor about one path in a hundred meets such a zero, and is off by percents. The
    last two stages share a time: their gap is tiny unless the step overshoots a bend.
    """
    cdef double change = madd(16.0, fabs(k7 - k6), fabs(k3 - k1) + fabs(k7 - k3))
    cdef double ratio = change / (fabs(k1) + fabs(k3) + fabs(k7) + 1e-300)
    return 0.01 * change * ratio * (ratio * ratio)


cdef inline void add_error(
    row_out total, row_in y, row_in end, row_in k1, row_in k3, row_in k4, row_in k5, row_in k6, row_in k7,
    double rtol, double atol, bint floored, Py_ssize_t n,
) noexcept nogil:
    """Add the squared error of one state per unit step, in units of its tolerance."""
    cdef Py_ssize_t i
    cdef double error, least, before, after
    for i in range(n):
        error = madd(71 / 1920., k4[i], madd(-71 / 16695., k3[i], 71 / 57600. * k1[i]))
        error = fabs(madd(-1 / 40., k7[i], madd(22 / 525., k6[i], madd(-17253 / 339200., k5[i], error))))
        if floored:
            least = least_error(k1[i], k3[i], k6[i], k7[i])
            error = least if least > error else error
        before, after = fabs(y[i]), fabs(end[i])
        error /= madd(rtol, before if before > after else after, atol)
        total[i] = madd(error, error, total[i])


cdef bint any_above_one(row_in errors, Py_ssize_t n) noexcept nogil:
    """Or NaN. In integers, which vectorise on every instruction set."""
    cdef Py_ssize_t i
    cdef uint64_t signs = 0
    for i in range(n):
        signs |= to_bits(1.0) - to_bits(fabs(errors[i]))
    return signs >> 63


cdef inline double step_factor(double squared_error) noexcept nogil:
    """0.9 error**(-1/5), within [0.2, 5]. A double's bits are its logarithm, nearly enough for this."""
    if not squared_error < 3e6:
        return 0.2
    return min(5.0, 0.9 * from_bits(to_bits(1.0) + to_bits(1.0) // 10 - to_bits(squared_error) // 10))


cdef class Flow(Call):
    """Operands: the states' starts, the frozen inputs, the states' ends.

    The field's inputs are s, the states and the frozen inputs. It reads only the first `n_coupled` states;
    the others are plain integrals and need no intermediate values.
    """

    cdef Routine field
    cdef const double[:, ::1] tolerances
    cdef double[:, :, ::1] slopes
    cdef double[:, ::1] packed, points, ends, lanes  # lanes: s, h, error, and a stage's s
    cdef Py_ssize_t[::1] origin
    cdef Pointers table
    cdef double** start
    cdef double** end
    cdef double* s
    cdef double* h
    cdef double* error
    cdef Py_ssize_t n_states, n_coupled, n_carried
    cdef bint timed, shortened  # the second: s and h no longer describe the whole interval

    def __init__(self, operands, Routine field, Py_ssize_t n_coupled, bint timed, tolerances):
        cdef Py_ssize_t size = field.n_outputs, width = field.width
        self.operands, self.field, self.tolerances, self.timed = operands, field, tolerances, timed
        self.n_states, self.n_coupled, self.n_carried = size, n_coupled, field.n_inputs - 1
        require(len(operands) == self.n_carried + size and 0 <= n_coupled <= size, "a flow's operands")
        require(tolerances.shape == (size, 2) and 0 < size <= self.n_carried, "a flow's states")
        self.slopes = buffer(size * STAGES, width).reshape(size, STAGES, width)
        self.packed, self.lanes = buffer(self.n_carried, width), buffer(4, width)
        self.points, self.ends = buffer(size, width), buffer(size, width)
        self.origin = np.zeros(width, np.intp)
        self.table = Pointers(2 * size)
        self.start = <double**>self.table.at
        self.end = self.start + size
        self.s, self.h, self.error = &self.lanes[0, 0], &self.lanes[1, 0], &self.lanes[2, 0]
        field.inputs[0], self.shortened = &self.lanes[3, 0], True

    cdef int evaluate(self, int stage, Block* block, Py_ssize_t n) except -1 nogil:
        cdef Py_ssize_t j, width = self.field.width
        cdef double* k
        cdef double* point
        if self.timed:
            arithmetic(ADD, self.field.inputs[0], self.h, self.s, self.s, NODES[stage], 0.0, 1.0, 0.0, n)
        for j in range(self.n_states):
            k = &self.slopes[j, 0, 0]
            point = self.start[j] if stage == 0 else self.end[j] if stage == 6 else &self.points[j, 0]
            if stage == 6 or (stage > 0 and j < self.n_coupled):
                stage_point(
                    stage, point, self.start[j], self.h, k, k + width, k + 2 * width, k + 3 * width,
                    k + 4 * width, k + 5 * width, n,
                )
            self.field.inputs[1 + j] = point
            self.field.outputs[j] = k + stage * width
        return self.field.execute(block, n)

    cdef int attempt(self, Block* block, Py_ssize_t n) except -1 nogil:
        """Given the first slopes, fill `end` and `error`."""
        cdef Py_ssize_t j, width = self.field.width
        cdef double* k
        cdef int stage
        for stage in range(1, STAGES):
            self.evaluate(stage, block, n)
        memset(self.error, 0, n * sizeof(double))
        for j in range(self.n_states):
            k = &self.slopes[j, 0, 0]
            add_error(
                self.error, self.start[j], self.end[j], k, k + 2 * width, k + 3 * width, k + 4 * width,
                k + 5 * width, k + 6 * width, self.tolerances[j, 0], self.tolerances[j, 1], j < self.n_coupled, n,
            )
        return spend(block, n * self.n_states)

    cdef void give_up(self, double** registers, Block* block, Py_ssize_t lane, Status why) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.n_states):
            registers[self.operands[self.n_carried + j]][lane] = NAN
        if block.status[lane] == OK and why == OUT_OF_STEPS:
            block.status[lane] = why

    cdef Py_ssize_t pack_rejected(self, double** registers, Block* block) noexcept nogil:
        cdef Py_ssize_t lane, j, live = 0, n = block.n
        cdef const double* error = self.error
        cdef double total
        for lane in range(n):
            if cython.likely(error[lane] <= 1.0):
                continue
            total = 0.0
            for j in range(self.n_states):
                total += self.start[j][lane] + self.slopes[j, 0, lane]
            if not isfinite(total):
                self.give_up(registers, block, lane, NOT_FINITE)
                continue
            for j in range(self.n_carried):
                self.packed[j, live] = registers[self.operands[j]][lane]
            for j in range(self.n_states):
                self.slopes[j, 0, live] = self.slopes[j, 0, lane]
            self.origin[live], self.h[live] = lane, 1.0 / ceil(1.0 / step_factor(error[lane]))
            live += 1
        return live

    cdef Py_ssize_t advance(self, double** registers, Block* block, Py_ssize_t n) noexcept nogil:
        """Accept or reject each packed lane's step, retire the lanes that are done, and pack the rest."""
        cdef Py_ssize_t lane, j, live = 0
        cdef double s, h, error
        cdef bint accepted
        for lane in range(n):
            s, h = self.s[lane], self.h[lane]
            error = self.error[lane] * h * h
            accepted = error <= 1.0
            if accepted and h >= 1.0 - s:
                for j in range(self.n_states):
                    registers[self.operands[self.n_carried + j]][self.origin[lane]] = self.ends[j, lane]
                continue
            if accepted:
                s += h
            h = (1.0 - s) / ceil((1.0 - s) / (h * step_factor(error)))  # equal steps leave no sliver
            if not h > SMALLEST_STEP:
                self.give_up(registers, block, self.origin[lane], NOT_FINITE)
                continue
            for j in range(self.n_carried):
                self.packed[j, live] = self.ends[j, lane] if accepted and j < self.n_states else self.packed[j, lane]
            for j in range(self.n_states):
                self.slopes[j, 0, live] = self.slopes[j, 6 if accepted else 0, lane]
            self.origin[live], self.s[live], self.h[live] = self.origin[lane], s, h
            live += 1
        return live

    cdef int apply(self, double** registers, Block* block) except -1 nogil:
        cdef Py_ssize_t j, live, attempts = 1
        for j in range(self.n_states):
            self.start[j] = registers[self.operands[j]]
            self.end[j] = registers[self.operands[self.n_carried + j]]
        for j in range(self.n_states, self.n_carried):
            self.field.inputs[1 + j] = registers[self.operands[j]]
        if self.shortened:
            arithmetic(FILL, self.s, NULL, NULL, NULL, 0.0, 0.0, 0.0, 0.0, self.field.width)
            arithmetic(FILL, self.h, NULL, NULL, NULL, 0.0, 1.0, 0.0, 0.0, self.field.width)
        self.evaluate(0, block, block.n)
        self.attempt(block, block.n)
        self.shortened = any_above_one(self.error, block.n)
        if not self.shortened:
            return 0
        live = self.pack_rejected(registers, block)
        for j in range(self.n_states):
            self.start[j], self.end[j] = &self.packed[j, 0], &self.ends[j, 0]
        for j in range(self.n_states, self.n_carried):
            self.field.inputs[1 + j] = &self.packed[j, 0]
        while live and attempts < MAX_ATTEMPTS:
            self.attempt(block, live)
            live = self.advance(registers, block, live)
            attempts += 1
        for j in range(live):
            self.give_up(registers, block, self.origin[j], OUT_OF_STEPS)
        return 0
