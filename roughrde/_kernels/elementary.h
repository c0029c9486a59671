/* exp, log and the normal tail in forms that compilers vectorise, which libm's are not.
 *
 * Each row function runs a branch-free formula over all lanes, and hands the rare lanes outside its
 * range (overflow, subnormals, NaN) to libm. The polynomials are Chebyshev fits made at 50 digits.
 */
#ifndef ROUGHRDE_ELEMENTARY_H
#define ROUGHRDE_ELEMENTARY_H

#include "lanes.h"

/* (exp(r) - 1 - r) / r^2 for |r| <= log(2) / 2 */
static const double EXP_FIT[10] = {
    0.5000000000000001, 0.16666666666666669, 0.04166666666662413, 0.008333333333330062,
    0.0013888888917213717, 0.00019841269863053618, 2.4801521295954376e-05, 2.7557268459997064e-06,
    2.7620088445409746e-07, 2.510038549551032e-08};
/* (2 atanh(s) / s - 2) / s^2, in powers of s^2, for |s| <= 0.172 */
static const double LOG_FIT[7] = {
    0.666666666666667, 0.39999999999899444, 0.2857142862600327, 0.22222211130259878,
    0.18182889455674947, 0.15331710618210773, 0.14616585424888623};
/* (x + 5) exp(x^2 / 2) P(N > x), in powers of (x - 5) / (x + 5), for x in [0, 40] */
static const double TAIL_FIT[18] = {
    0.7691930497500764, -0.6653825028897123, 0.4953056159673816, -0.31353315669663223,
    0.16502036624850241, -0.0691186381528247, 0.020795065974802043, -0.0029933822771207276,
    -0.000797865877606773, 0.0005449283846649139, -5.9378656673791664e-05, -4.9851694846840026e-05,
    1.6656263236460066e-05, 4.133567507115841e-06, -2.680260140815488e-06, -4.7181302045248287e-07,
    3.126821460985429e-07, 8.36637007147695e-08};

#define LN2_HIGH 0x1.62e42fee00000p-1 /* 32 bits, so that its products with exponents are exact */
#define LN2_LOW 0x1.a39ef35793c76p-33
#define ROUNDER 0x1.8p52 /* adding this leaves the nearest integer in the low bits */
#define EXP_LIMIT 700.0

/* Even and odd powers in two chains, which halves the latency of Horner's rule. */
LANE_INLINE double polynomial(const double *c, int n, double x) {
    double square = x * x, upper = c[n - 1], lower = c[n - 2];
    UNROLL
    for (int i = n - 3; i >= 1; i -= 2) {
        upper = madd(upper, square, c[i]);
        lower = madd(lower, square, c[i - 1]);
    }
    return n % 2 ? madd(upper, square, madd(lower, x, c[0])) : madd(upper, x, lower);
}

/* exp(x) = 2^k (1 + the value returned), with k left in a double's exponent field. */
LANE_INLINE double exp_reduced(double x, uint64_t *exponent) {
    double shifted = madd(x, 0x1.71547652b82fep0, ROUNDER), k = shifted - ROUNDER;
    double r = madd(k, -LN2_LOW, madd(k, -LN2_HIGH, x));
    *exponent = to_bits(shifted) << 52;
    return madd(r * r, polynomial(EXP_FIT, 10, r), r);
}

LANE_INLINE double exp_in_range(double x) {
    uint64_t exponent;
    double excess = exp_reduced(x, &exponent);
    return from_bits(to_bits(1.0 + excess) + exponent);
}

LANE_INLINE double expm1_in_range(double x) {
    uint64_t exponent;
    double excess = exp_reduced(x, &exponent), power = from_bits(to_bits(1.0) + exponent);
    return madd(power, excess, power - 1.0);
}

LANE_INLINE double log_in_range(double x) {
    const uint64_t root_half = 0x3fe6a09e667f3bcdULL;
    uint64_t moved = to_bits(x) + (to_bits(1.0) - root_half);
    double k = from_bits(to_bits(0x1p52) | (moved >> 52)) - (0x1p52 + 1023.0);
    double f = from_bits((moved & 0xfffffffffffffULL) + root_half) - 1.0;
    double s = f / (2.0 + f), half_square = 0.5 * f * f;
    double series = s * s * polynomial(LOG_FIT, 7, s * s);
    return madd(k, LN2_HIGH, f + (madd(s, half_square + series, k * LN2_LOW) - half_square));
}

/* exp(x^2 / 2) P(N > x) for x >= 0, to 2e-13. */
LANE_INLINE double scaled_normal_tail(double x) {
    double inverse = 1.0 / (x + 5.0);
    return inverse * polynomial(TAIL_FIT, 18, madd(-10.0, inverse, 1.0));
}

/* The top bit is set outside the range. Integer sums vectorise on SSE2, and comparisons do not. */
LANE_INLINE uint64_t outside_exp(double x) { return to_bits(EXP_LIMIT) - to_bits(fabs(x)); }
LANE_INLINE uint64_t outside_log(double x) {
    return (to_bits(x) - to_bits(0x1p-1022)) | (to_bits(x) + to_bits(0x1p-1022));
}

/* out = f(p a + q) */
#define ROW_FUNCTION(name, in_range, outside, libm)                                   \
    static inline void name(row_out out, row_in a, double p, double q, ptrdiff_t n) { \
        uint64_t any = 0;                                                             \
        for (ptrdiff_t i = 0; i < n; i++) {                                           \
            double x = madd(p, a[i], q);                                              \
            any |= outside(x);                                                        \
            out[i] = in_range(x);                                                     \
        }                                                                             \
        for (ptrdiff_t i = 0; any >> 63 && i < n; i++) {                              \
            double x = madd(p, a[i], q);                                              \
            if (outside(x) >> 63) out[i] = libm(x);                                   \
        }                                                                             \
    }

ROW_FUNCTION(row_exp, exp_in_range, outside_exp, exp)
ROW_FUNCTION(row_expm1, expm1_in_range, outside_exp, expm1)
ROW_FUNCTION(row_log, log_in_range, outside_log, log)

LANE_INLINE double hyperbolic(double x, double floor, double growth) {
    double radius = sqrt(madd(x, x, floor));
    return 0.5 * madd(x + radius, growth, (x - radius) / growth);
}

/* x cosh(s b) + sqrt(x^2 + r) sinh(s b), with x = p a + q. In one loop, the root and the quotient come free
 * while the exponential is summed. */
static inline void row_hyperbolic(row_out out, row_in a, row_in b, double p, double q, double r, double s,
                                  ptrdiff_t n) {
    uint64_t any = 0;
    for (ptrdiff_t i = 0; i < n; i++) {
        any |= outside_exp(s * b[i]);
        out[i] = hyperbolic(madd(p, a[i], q), r, exp_in_range(s * b[i]));
    }
    for (ptrdiff_t i = 0; any >> 63 && i < n; i++)
        if (outside_exp(s * b[i]) >> 63) out[i] = hyperbolic(madd(p, a[i], q), r, exp(s * b[i]));
}

#endif
