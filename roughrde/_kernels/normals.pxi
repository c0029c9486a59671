# Random numbers. Each path has its own SFC64 generator for each stream, seeded by a hash of the key, the
# stream and the path's number, so that any batch can start anywhere.
#
# Normals come from a ziggurat of 1024 layers. It needs no log, square root or sine, and measured at about
# half the cost that those add up to in vector Box-Muller. The 0.4% of words that miss a layer's core
# continue on a side generator seeded by the word itself, so every normal takes exactly one word.

from libc.math cimport M_PI, erfc, exp, fabs, log, sqrt
from libc.stdint cimport int64_t, uint64_t

cdef enum:
    LAYERS = 1024
    ROWS_AT_ONCE = 64  # rows that one lane fills before the next: they stay in the first-level cache

ctypedef struct Sfc64:
    uint64_t a
    uint64_t b
    uint64_t c
    uint64_t counter

ctypedef struct Layers:  # one base address for the three, since the loop has no register to spare
    double scales[LAYERS]  # from a signed word to a point of the layer
    uint64_t cores[LAYERS]  # words of smaller size than this lie under the density for sure
    uint64_t spans[LAYERS]  # twice that

cdef Layers layers
cdef double edges[LAYERS + 1]
cdef double heights[LAYERS + 1]
cdef double TWO_TO_63 = 9223372036854775808.0


cdef inline uint64_t next_word(Sfc64* state) noexcept nogil:
    cdef uint64_t word = state.a + state.b + state.counter
    state.counter += 1
    state.a = state.b ^ (state.b >> 11)
    state.b = state.c + (state.c << 3)
    state.c = ((state.c << 24) | (state.c >> 40)) + word
    return word


cdef inline uint64_t split_mix(uint64_t* state) noexcept nogil:
    state[0] += 0x9e3779b97f4a7c15ULL
    cdef uint64_t word = (state[0] ^ (state[0] >> 30)) * 0xbf58476d1ce4e5b9ULL
    word = (word ^ (word >> 27)) * 0x94d049bb133111ebULL
    return word ^ (word >> 31)


cdef inline Sfc64 seeded(uint64_t first_key, uint64_t second_key, uint64_t path) noexcept nogil:
    cdef uint64_t mixer = first_key + path
    cdef Sfc64 state
    state.a = split_mix(&mixer)
    mixer = state.a ^ second_key
    state.b = split_mix(&mixer)
    state.c = split_mix(&mixer)
    state.counter = 1
    return state


cdef inline double open_unit(uint64_t word) noexcept nogil:
    return (<int64_t>(word >> 12) + 0.5) / 4503599627370496.0


cdef bint stack_layers(double start) noexcept nogil:
    """Stack layers of equal area on a base whose tail begins at `start`. True if they reach the top."""
    cdef int i
    heights[1] = exp(-0.5 * start * start)
    cdef double area = start * heights[1] + sqrt(0.5 * M_PI) * erfc(start / sqrt(2.0))
    edges[0], edges[1] = area / heights[1], start
    for i in range(1, LAYERS):
        heights[i + 1] = heights[i] + area / edges[i]
        if heights[i + 1] >= 1.0:
            return True
        edges[i + 1] = sqrt(-2.0 * log(heights[i + 1]))
    return False


cdef void build_ziggurat() noexcept nogil:
    cdef double low = 4.0, high = 4.1
    cdef int i
    for i in range(48):
        if stack_layers(0.5 * (low + high)):
            low = 0.5 * (low + high)
        else:
            high = 0.5 * (low + high)
    stack_layers(high)
    edges[LAYERS], heights[LAYERS] = 0.0, 1.0
    for i in range(LAYERS):
        layers.scales[i] = edges[i] / TWO_TO_63
        layers.cores[i] = <uint64_t>(edges[i + 1] / edges[i] * TWO_TO_63)
        layers.spans[i] = 2 * layers.cores[i]


build_ziggurat()


cdef double normal_outside_core(uint64_t word) noexcept nogil:
    cdef uint64_t side = word
    cdef double x, excess, height
    cdef int i
    while True:
        i = word % LAYERS
        x = <int64_t>word * layers.scales[i]
        if fabs(x) < edges[i + 1]:
            return x
        while i == 0:
            excess = -log(open_unit(split_mix(&side))) / edges[1]
            if excess * excess < -2.0 * log(open_unit(split_mix(&side))):
                return edges[1] + excess if x > 0 else -edges[1] - excess
        height = heights[i] + open_unit(split_mix(&side)) * (heights[i + 1] - heights[i])
        if height < exp(-0.5 * x * x):
            return x
        word = split_mix(&side)


cdef inline double normal(uint64_t word) noexcept nogil:
    cdef uint64_t i = word % LAYERS
    if cython.likely(word + layers.cores[i] < layers.spans[i]):  # |word| < core, as one unsigned comparison
        return <int64_t>word * layers.scales[i]
    return normal_outside_core(word)


cdef void fill_with_normals(double* column, Py_ssize_t rows, Py_ssize_t width, Sfc64* saved) noexcept nogil:
    cdef Sfc64 state = saved[0]
    cdef Py_ssize_t at = 0
    cdef uint64_t end = state.counter + rows
    while state.counter != end:
        column[at] = normal(next_word(&state))
        at += width
    saved[0] = state


cdef class Random(Stage):
    """Fills `out` with standard normals, or with uniforms on (0, 1)."""

    cdef double[:, ::1] out
    cdef uint64_t[:, ::1] states
    cdef uint64_t first_key, second_key
    cdef bint uniform

    def __init__(self, double[:, ::1] out, key, uint64_t stream, bint uniform):
        self.out, self.width, self.uniform = out, out.shape[1], uniform
        self.states = np.zeros((self.width, 4), np.uint64)
        self.first_key = <uint64_t>key[0] ^ split_mix(&stream)
        self.second_key = <uint64_t>key[1] ^ split_mix(&stream)

    def words(self, uint64_t path, Py_ssize_t count):
        """A path's initial generator state, and the first words of its raw stream."""
        cdef Sfc64 state = seeded(self.first_key, self.second_key, path)
        return (state.a, state.b, state.c, state.counter), [next_word(&state) for _ in range(count)]

    cdef int run(self, Block* block) except -1 nogil:
        cdef Sfc64* states = <Sfc64*>&self.states[0, 0]
        cdef Sfc64 state
        cdef Py_ssize_t lane, row, rows, start = 0, width = self.width
        cdef double* column
        for lane in range(block.n):
            states[lane] = seeded(self.first_key, self.second_key, block.first + lane)
        while start < self.out.shape[0]:
            rows = min(<Py_ssize_t>ROWS_AT_ONCE, self.out.shape[0] - start)
            for lane in range(block.n):
                if not self.uniform:
                    fill_with_normals(&self.out[start, lane], rows, width, &states[lane])
                    continue
                state, column = states[lane], &self.out[start, lane]
                for row in range(rows):
                    column[row * width] = open_unit(next_word(&state))
                states[lane] = state
            start += rows
        return 0
