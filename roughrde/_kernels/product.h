/* A small matrix times rows of lanes: the inner loop of every convolution.
 *
 * BLAS would be as fast, but its rounding depends on the width of the block and on its threads. Here each
 * lane sums in column order, whichever tile it falls in.
 */
#ifndef ROUGHRDE_PRODUCT_H
#define ROUGHRDE_PRODUCT_H

#include "lanes.h"

/* out[i] = gain[i * gain_step] * base[i] + sum over j of entries[i * row_step + j * column_step] * in[j].
 * `base` may be `out`, or NULL for zero. Rows of lanes lie `width` apart. */
typedef struct {
    const double *entries, *gain;
    ptrdiff_t row_step, column_step, gain_step, rows, columns;
} Matrix;

#if defined(__GNUC__) && defined(__AVX2__)
#include <immintrin.h>
#define PACK 4
typedef __m256d pack;
#define pack_madd(scalar, b, c) _mm256_fmadd_pd(_mm256_set1_pd(scalar), b, c)
#elif defined(__GNUC__) && defined(__aarch64__)
#include <arm_neon.h>
#define PACK 2
typedef float64x2_t pack;
#define pack_madd(scalar, b, c) vfmaq_n_f64(c, b, scalar)
#elif defined(__GNUC__) && !defined(__FMA__)
#define PACK 2
typedef double pack __attribute__((vector_size(16)));
#define pack_madd madd
#else
#define PACK 1
typedef double pack;
#define pack_madd madd
#endif

/* One tile of ROWS rows by COUNT values of TYPE, summed in registers. */
#define PRODUCT_TILE(name, TYPE, MADD, ROWS, COUNT)                                                   \
    LANE_INLINE void name(double *out, const double *base, const Matrix *m, const double *in,         \
                          ptrdiff_t row, ptrdiff_t lane, ptrdiff_t width) {                           \
        const ptrdiff_t size = sizeof(TYPE) / sizeof(double), at = row * width + lane;                \
        const double *entries = m->entries + row * m->row_step;                                       \
        TYPE sum[ROWS][COUNT], x, zero = {0};                                                         \
        UNROLL for (int i = 0; i < ROWS; i++) UNROLL for (int v = 0; v < COUNT; v++) {                \
            sum[i][v] = zero;                                                                         \
            if (base) {                                                                               \
                memcpy(&x, base + at + i * width + v * size, sizeof x);                               \
                sum[i][v] = m->gain[(row + i) * m->gain_step] * x;                                    \
            }                                                                                         \
        }                                                                                             \
        for (ptrdiff_t j = 0; j < m->columns; j++) UNROLL for (int v = 0; v < COUNT; v++) {           \
            memcpy(&x, in + j * width + lane + v * size, sizeof x);                                   \
            UNROLL for (int i = 0; i < ROWS; i++) sum[i][v] =                                         \
                MADD(entries[i * m->row_step + j * m->column_step], x, sum[i][v]);                    \
        }                                                                                             \
        UNROLL for (int i = 0; i < ROWS; i++) UNROLL for (int v = 0; v < COUNT; v++) {                \
            x = sum[i][v];                                                                            \
            memcpy(out + at + i * width + v * size, &x, sizeof x);                                    \
        }                                                                                             \
    }

PRODUCT_TILE(four_rows_of_packs, pack, pack_madd, 4, 2)
PRODUCT_TILE(four_rows_of_one_lane, double, madd, 4, 1)
PRODUCT_TILE(one_row_of_packs, pack, pack_madd, 1, 8)
PRODUCT_TILE(one_row_of_few_packs, pack, pack_madd, 1, 2)
PRODUCT_TILE(one_row_of_one_lane, double, madd, 1, 1)

static inline void row_product(double *out, const double *base, Matrix m, const double *in, ptrdiff_t n,
                               ptrdiff_t width) {
    ptrdiff_t row = 0, lane;
    for (; row + 4 <= m.rows; row += 4) {
        for (lane = 0; lane + 2 * PACK <= n; lane += 2 * PACK)
            four_rows_of_packs(out, base, &m, in, row, lane, width);
        for (; lane < n; lane++) four_rows_of_one_lane(out, base, &m, in, row, lane, width);
    }
    for (; row < m.rows; row++) {
        for (lane = 0; lane + 8 * PACK <= n; lane += 8 * PACK)
            one_row_of_packs(out, base, &m, in, row, lane, width);
        for (; lane + 2 * PACK <= n; lane += 2 * PACK) one_row_of_few_packs(out, base, &m, in, row, lane, width);
        for (; lane < n; lane++) one_row_of_one_lane(out, base, &m, in, row, lane, width);
    }
}

#endif
