# Time stepping: a compiled program, run along a grid for a block of paths.
#
# A program has three routines. `start` sets the states, `step` moves them over one cell, and `report` computes the
# outputs at the times that are saved. Every scheme is such a program, and so are the Volterra and square-root drivers.
# The states live in two sets of rows, which take turns as a step's inputs and its outputs.

from libc.string cimport memset

from lanes cimport Matrix, row_product


@cython.final
cdef class History:
    """The past of a Volterra equation: sum over j < k of weights[k - j] * input[j], as the inputs arrive.

    `earlier` holds what all earlier spans add to each row of the current one. With modes, only one span of inputs
    needs to be kept.
    """

    cdef ConvolutionWeights weights
    cdef double[:, ::1] inputs, earlier

    def __init__(self, ConvolutionWeights weights):
        self.weights = weights
        self.inputs = buffer(SPAN if weights.n_modes else weights.rows, weights.width)
        self.earlier = buffer(SPAN, weights.width)

    cdef inline double* input_row(self, Py_ssize_t row) noexcept nogil:
        return &self.inputs[row % SPAN if self.weights.n_modes else row, 0]


cdef class HistoryCall(Call):
    """The instruction that reads a history's sum for this cell or, with `store`, records this cell's input."""

    cdef History history
    cdef bint store

    def __init__(self, operands, History history, bint store):
        require(len(operands) == 1, "a history has one operand")
        self.operands, self.history, self.store = operands, history, store

    cdef int apply(self, double** registers, Block* block) except -1 nogil:
        cdef Py_ssize_t within = block.row % SPAN, start = block.row - within
        cdef Py_ssize_t width = self.history.weights.width
        cdef double* span = self.history.input_row(start)
        if self.store:
            add_multiple(span + within * width, 1.0, registers[self.operands[0]], True, block.n)
            return 0
        if within == 0:
            self.history.weights.earlier_spans(
                &self.history.earlier[0, 0], NULL, 0.0,
                span + SPAN * width if self.history.weights.n_modes else span, start, block.n,
            )
        row_product(
            registers[self.operands[0]], &self.history.earlier[within, 0],
            Matrix(self.history.weights.weights + within, &ONE, 0, -1, 0, 1, within), span, block.n, width,
        )
        return spend(block, 0 if self.history.weights.n_modes else start)


@cython.final
cdef class GridRoutine:
    """A routine that is run at the rows of a grid.

    Its inputs are the states and then a row of each buffer in `reads`. Its last outputs are a row of each buffer in
    `writes`. The scalars numbered in `varying` change with time, and are taken from a row of `table`.
    """

    cdef Routine routine
    cdef const int[::1] varying
    cdef const double[:, ::1] table
    cdef Pointers reads, writes
    cdef Py_ssize_t n_reads, n_writes, rows

    def __init__(self, Routine routine, varying, table, reads, writes, Py_ssize_t rows):
        require(table.shape[1] == len(varying), "the table needs a column for each varying scalar")
        require(len(reads) <= routine.n_inputs and len(writes) <= routine.n_outputs, "too many buffers")
        self.routine, self.varying, self.table, self.rows = routine, varying, table, rows
        for index in range(self.varying.shape[0]):
            require(0 <= self.varying[index] < routine.scalars.shape[0], "a scalar is out of range")
        self.reads, self.n_reads = pointers_to_rows(tuple(reads), rows, routine.width), len(reads)
        self.writes, self.n_writes = pointers_to_rows(tuple(writes), rows, routine.width), len(writes)

    cdef int execute(self, Block* block, double** states, Py_ssize_t table_row, Py_ssize_t row) except -1 nogil:
        cdef Py_ssize_t j, skip = row * self.routine.width
        cdef Py_ssize_t n_states = self.routine.n_inputs - self.n_reads
        cdef double** written = self.routine.outputs + self.routine.n_outputs - self.n_writes
        for j in range(self.varying.shape[0]):
            self.routine.scalars[self.varying[j]] = self.table[table_row, j]
        for j in range(n_states):
            self.routine.inputs[j] = states[j]
        for j in range(self.n_reads):
            self.routine.inputs[n_states + j] = <double*>self.reads.at[j] + skip
        for j in range(self.n_writes):
            written[j] = <double*>self.writes.at[j] + skip
        return self.routine.execute(block, block.n)


cdef class TimeStepper(Stage):
    """Runs all the steps. After `after[save]` of them, it reports into `out` (output, save, path).

    The report reads the buffers at `rows[save]`. It has one output more than `out`, which is 0 for a sound path and
    NaN for a failed one. From a path's first failure on, its first `n_masked` outputs are NaN, and its status is not
    zero.
    """

    cdef GridRoutine start, step, report
    cdef const Py_ssize_t[::1] after, rows
    cdef double[:, :, :] out
    cdef signed char[::1] status
    cdef double[:, ::1] storage
    cdef double* failed_now  # by lane: 0 or NaN
    cdef double* failed_so_far
    cdef Pointers states  # the current set, and then the spare one
    cdef Py_ssize_t n_states, n_masked

    def __init__(self, GridRoutine start, GridRoutine step, GridRoutine report, after, rows, n_masked, out, status):
        cdef Py_ssize_t j
        self.start, self.step, self.report, self.width = start, step, report, step.routine.width
        self.after, self.rows, self.n_masked, self.out, self.status = after, rows, n_masked, out, status
        self.n_states = step.routine.n_inputs - step.n_reads
        self.storage = buffer(2 * self.n_states + 2, self.width)
        self.failed_now, self.failed_so_far = &self.storage[0, 0], &self.storage[1, 0]
        self.states = Pointers(2 * self.n_states)
        for j in range(2 * self.n_states):
            self.states.at[j] = &self.storage[j + 2, 0]
        require(start.routine.n_outputs - start.n_writes == self.n_states, "the initial states")
        require(step.routine.n_outputs - step.n_writes == self.n_states, "the step's states")
        require(report.routine.n_inputs - report.n_reads == self.n_states, "the report's states")
        require(out.shape == (report.routine.n_outputs - 1, len(after), len(status)), "out has the wrong shape")
        require(out.size == 0 or len(status) == 1 or out.strides[2] == sizeof(double), "out's paths must be adjacent")
        require(step.table.shape[0] == step.rows and report.table.shape[0] == len(after) == len(rows), "tables")
        require(0 <= n_masked <= len(out) and (not len(rows) or rows[len(rows) - 1] < report.rows), "the report")

    cdef int advance(self, GridRoutine part, Block* block) except -1 nogil:
        """Run a routine into the spare set of states, and make that set current."""
        cdef double** states = <double**>self.states.at
        cdef Py_ssize_t j
        for j in range(self.n_states):
            part.routine.outputs[j] = states[self.n_states + j]
        part.execute(block, states, block.row, block.row)
        for j in range(self.n_states):
            states[j], states[self.n_states + j] = states[self.n_states + j], states[j]
        return 0

    cdef int save(self, Block* block, Py_ssize_t index) except -1 nogil:
        cdef Py_ssize_t j
        for j in range(self.out.shape[0]):
            self.report.routine.outputs[j] = &self.out[j, index, block.offset]
        self.report.routine.outputs[self.out.shape[0]] = self.failed_now
        self.report.execute(block, <double**>self.states.at, index, self.rows[index])
        add_row(self.failed_so_far, self.failed_now, block.n)
        for j in range(self.n_masked):
            add_row(&self.out[j, index, block.offset], self.failed_so_far, block.n)
        return 0

    cdef int run(self, Block* block) except -1 nogil:
        cdef Py_ssize_t lane, saved = 0
        if block.offset + block.n > self.status.shape[0]:
            with gil:
                require(False, "more paths than the results have room for")
        block.row, block.status = 0, &self.status[block.offset]
        memset(self.failed_so_far, 0, block.n * sizeof(double))
        self.advance(self.start, block)
        while True:
            if saved < self.after.shape[0] and self.after[saved] == block.row:
                self.save(block, saved)
                saved += 1
            if block.row == self.step.rows:
                break
            self.advance(self.step, block)
            spend(block, block.n)
            block.row += 1
        for lane in range(block.n):
            if block.status[lane] == OK and self.failed_so_far[lane] != 0.0:
                block.status[lane] = NOT_FINITE
        return 0
