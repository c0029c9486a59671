/* Primitives for loops over lanes (paths). */
#ifndef ROUGHRDE_LANES_H
#define ROUGHRDE_LANES_H

#include <math.h>

/* Rows that do not overlap, so that loops over them vectorise without run-time checks. */
typedef double *__restrict row_out;
typedef const double *__restrict row_in;

#if defined(__FMA__) || defined(__aarch64__) || (defined(_MSC_VER) && defined(__AVX2__))
#define madd(a, b, c) fma(a, b, c)
#else
#define madd(a, b, c) ((a) * (b) + (c))
#endif

#endif
