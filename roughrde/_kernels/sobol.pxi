# Quasi-random leading directions for a buffer of normals.
#
# The rows are cut into segments. The segments' normalised sums are themselves independent normals, and are
# replaced by an orthogonal transform of scrambled Sobol normals; the detail within each segment stays
# pseudo-random. Path p takes point p // R under scrambling p % R, so any number of paths works.

from libc.stdint cimport uint32_t

from lanes cimport Matrix, from_bits, madd, row_in, row_out, row_product, to_bits

cdef enum:
    PIECE_BITS = 4  # the quantile table has 2**4 pieces for each power of two
    PIECE_TERMS = 6
    SCRAMBLE_WORDS = 5


cdef inline uint32_t reverse_bits(uint32_t x) noexcept nogil:
    x = ((x >> 1) & 0x55555555U) | ((x & 0x55555555U) << 1)
    x = ((x >> 2) & 0x33333333U) | ((x & 0x33333333U) << 2)
    x = ((x >> 4) & 0x0f0f0f0fU) | ((x & 0x0f0f0f0fU) << 4)
    x = ((x >> 8) & 0x00ff00ffU) | ((x & 0x00ff00ffU) << 8)
    return (x >> 16) | (x << 16)


cdef inline uint32_t scramble(uint32_t x, const uint32_t* words, Py_ssize_t step) noexcept nogil:
    """Nested scrambling by a hash, on reversed digits: in sums and products, a bit changes only those above.

    The last sum alone makes the result exactly uniform, so the estimate is unbiased.
    """
    x = (x + words[0]) * (words[step] | 1U)
    x ^= x * (words[2 * step] & ~1U)
    x *= words[3 * step] | 1U
    x ^= x * 0x9e3779b6U
    return reverse_bits(x + words[4 * step])


cdef inline double normal_quantile(uint32_t x, const double* table) noexcept nogil:
    """The quantile of (x + 1/2) / 2**32, from polynomial pieces that shrink towards the tails."""
    cdef uint32_t upper = x >> 31
    cdef uint64_t bits = to_bits(2.0 * (x ^ -upper) + 1.0)
    cdef const double* c = table + PIECE_TERMS * ((bits - to_bits(1.0)) >> (52 - PIECE_BITS))
    cdef double u = from_bits(((bits << (12 + PIECE_BITS)) >> 12) | to_bits(1.0)) - 1.5
    cdef double z = madd(madd(madd(madd(madd(c[5], u, c[4]), u, c[3]), u, c[2]), u, c[1]), u, c[0])
    return from_bits(to_bits(z) ^ (<uint64_t>upper << 63))


cdef inline void add_row(row_out out, row_in a, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] += a[i]


cdef class Stratify(Stage):
    """Sets the mean of `z` over rows bounds[s]:bounds[s + 1] to `basis[s] @ sobol_normals`.

    `points` (dimension, point) are unscrambled and start at `first_point`; `words` (dimension, word,
    scrambling) are random.
    """

    cdef double[:, ::1] z, normals, means
    cdef const double[:, ::1] basis, quantiles
    cdef const Py_ssize_t[::1] bounds
    cdef const uint32_t[:, ::1] points
    cdef const uint32_t[:, :, ::1] words
    cdef uint32_t[::1] scrambled
    cdef Py_ssize_t first_point

    def __init__(self, z, bounds, basis, points, first_point, words, quantiles):
        size = len(basis)
        require(basis.shape == (size, size) and len(bounds) == size + 1, "basis and bounds differ")
        require(bounds[0] == 0 and bounds[size] == len(z), "the segments do not cover the rows")
        require(len(points) == size and words.shape[:2] == (size, SCRAMBLE_WORDS), "dimensions differ")
        require(quantiles.shape == (32 << PIECE_BITS, PIECE_TERMS), "the quantile table's shape")
        self.z, self.bounds, self.basis, self.width = z, bounds, basis, z.shape[1]
        self.points, self.first_point, self.words, self.quantiles = points, first_point, words, quantiles
        self.normals, self.means = buffer(size, self.width), buffer(size, self.width)
        self.scrambled = np.zeros(self.width, np.uint32)

    cdef void draw(self, Py_ssize_t dimension, Block* block) noexcept nogil:
        cdef Py_ssize_t i, count, lane = 0, replicates = self.words.shape[2]
        cdef uint32_t point
        cdef const uint32_t* words
        cdef uint32_t* scrambled = &self.scrambled[0]
        while lane < block.n:
            i = (block.first + lane) % replicates
            count = min(replicates - i, block.n - lane)
            words = &self.words[dimension, 0, i]
            point = reverse_bits(self.points[dimension, (block.first + lane) // replicates - self.first_point])
            for i in range(count):
                scrambled[lane + i] = scramble(point, words + i, replicates)
            lane += count
        for lane in range(block.n):
            self.normals[dimension, lane] = normal_quantile(scrambled[lane], &self.quantiles[0, 0])

    cdef int run(self, Block* block) except -1 nogil:
        cdef Py_ssize_t segment, row, length, size = self.basis.shape[0]
        cdef double share
        for segment in range(size):
            self.draw(segment, block)
        row_product(
            &self.means[0, 0], NULL, Matrix(&self.basis[0, 0], NULL, size, 1, 0, size, size),
            &self.normals[0, 0], block.n, self.width,
        )
        for segment in range(size):
            row, length = self.bounds[segment], self.bounds[segment + 1] - self.bounds[segment]
            share = -1.0 / length
            row_product(
                &self.means[segment, 0], &self.means[segment, 0], Matrix(&share, &ONE, 0, 0, 0, 1, length),
                &self.z[row, 0], block.n, self.width,
            )
            for row in range(row, row + length):
                add_row(&self.z[row, 0], &self.means[segment, 0], block.n)
        return 0
