from libc.stdint cimport uint64_t


cdef extern from "lanes.h" nogil:
    ctypedef double* row_out
    ctypedef const double* row_in

    double madd(double a, double b, double c)
    uint64_t to_bits(double x)
    double from_bits(uint64_t bits)


cdef extern from "elementary.h" nogil:
    double EXP_LIMIT
    double exp_in_range(double x)
    double scaled_normal_tail(double x)
    void row_exp(row_out out, row_in a, double p, double q, Py_ssize_t n)
    void row_expm1(row_out out, row_in a, double p, double q, Py_ssize_t n)
    void row_hyperbolic(row_out out, row_in a, row_in b, double p, double q, double r, double s, Py_ssize_t n)
    void row_log(row_out out, row_in a, double p, double q, Py_ssize_t n)


cdef extern from "product.h" nogil:
    ctypedef struct Matrix:
        const double* entries
        const double* gain
        Py_ssize_t row_step
        Py_ssize_t column_step
        Py_ssize_t gain_step
        Py_ssize_t rows
        Py_ssize_t columns

    void row_product(
        double* out, const double* base, Matrix m, const double* rows, Py_ssize_t n, Py_ssize_t width
    )
