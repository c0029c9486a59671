cdef extern from "lanes.h" nogil:
    ctypedef double* row_out
    ctypedef const double* row_in

    double madd(double a, double b, double c)
