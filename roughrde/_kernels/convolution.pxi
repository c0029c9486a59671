# Causal convolution, sum over j <= k of weights[k - j] * input[j], in spans of SPAN rows.
#
# Within a span the sum is a triangular matrix product. Earlier spans enter through a matrix product too,
# at a cost that grows with k, or, where the weights are a sum of exponentials ("modes"), through one
# running sum for each mode, at a constant cost.

from libc.string cimport memset

from lanes cimport Matrix, row_product

cdef enum:
    SPAN = 16
    TILE = 4  # rows that row_product takes at once


@cython.final
cdef class Memory:
    """weights[i] = sum of gains * decays**(i - 1) for i >= 1, unless there are no modes."""

    cdef const double[::1] padded, fade
    cdef const double[:, ::1] from_modes, to_modes
    cdef double[:, ::1] modes
    cdef const double* weights
    cdef Py_ssize_t rows, n_modes, width

    def __init__(self, weights, decays, gains, Py_ssize_t width):
        self.rows, self.n_modes, self.width = len(weights), len(decays), width
        self.padded = np.concatenate([np.zeros(TILE), weights[:SPAN] if self.n_modes else weights])
        self.weights = &self.padded[TILE]
        if self.n_modes:
            powers = decays ** np.arange(SPAN + 1)[:, None]
            self.from_modes = gains * powers[:SPAN]
            self.to_modes = np.ascontiguousarray(powers[SPAN - 1::-1].T)
            self.fade = powers[SPAN]
            self.modes = buffer(self.n_modes, width)

    cdef void earlier_spans(
        self, double* out, const double* base, double gain, const double* inputs, Py_ssize_t start, Py_ssize_t n
    ) noexcept nogil:
        """out = gain * base + what the rows before `start` add to the span that begins there.

        `inputs` points at row `start`. With modes, only the span before it is read.
        """
        cdef Py_ssize_t rows = min(<Py_ssize_t>SPAN, self.rows - start), count = self.n_modes
        cdef double* modes
        if not count or start == 0:
            row_product(
                out, base, Matrix(self.weights + start, &gain, 1, -1, 0, rows, start),
                inputs - start * self.width, n, self.width,
            )
            return
        modes = &self.modes[0, 0]
        row_product(
            modes, modes if start > SPAN else NULL,
            Matrix(&self.to_modes[0, 0], &self.fade[0], SPAN, 1, 1, count, SPAN),
            inputs - SPAN * self.width, n, self.width,
        )
        row_product(
            out, base, Matrix(&self.from_modes[0, 0], &gain, count, 1, 0, rows, count), modes, n, self.width
        )


cdef class Convolve(Stage):
    """The hybrid scheme: out[0] = 0 and out[k + 1] = (weights * z)[k] + gain * extra[k]."""

    cdef double[:, ::1] out, z, extra
    cdef Memory memory
    cdef double gain

    def __init__(self, out, z, extra, double gain, Memory memory):
        require(z.shape == extra.shape == (memory.rows, memory.width), "the inputs have the wrong shape")
        require(out.shape == (memory.rows + 1, memory.width), "out needs one row more")
        self.out, self.z, self.extra, self.gain = out, z, extra, gain
        self.memory, self.width = memory, memory.width

    cdef int run(self, Block* block) except -1 nogil:
        cdef Py_ssize_t row, rows, end, start = 0
        cdef double* out
        memset(&self.out[0, 0], 0, block.n * sizeof(double))
        while start < self.memory.rows:
            self.memory.earlier_spans(
                &self.out[start + 1, 0], &self.extra[start, 0], self.gain, &self.z[start, 0], start, block.n
            )
            row, end = 0, min(<Py_ssize_t>SPAN, self.memory.rows - start)
            while row < end:
                rows, out = min(<Py_ssize_t>TILE, end - row), &self.out[start + row + 1, 0]
                row_product(
                    out, out, Matrix(self.memory.weights + row, &ONE, 1, -1, 0, rows, row + rows),
                    &self.z[start, 0], block.n, self.width,
                )
                row += rows
            start += SPAN
        return 0
