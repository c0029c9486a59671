"""What the processor can run. Only the baseline build of this module is ever imported."""

cdef extern from *:
    """
    #if defined(_MSC_VER) && defined(_M_X64)
    #include <intrin.h>
    static int cpu_has_avx2_fma(void) {
        int basic[4], extended[4];
        const int fma_osxsave_avx = (1 << 12) | (1 << 27) | (1 << 28);
        __cpuid(basic, 1);
        __cpuidex(extended, 7, 0);
        return (basic[2] & fma_osxsave_avx) == fma_osxsave_avx && (_xgetbv(0) & 6) == 6
            && (extended[1] & (1 << 5));
    }
    #elif defined(__x86_64__)
    static int cpu_has_avx2_fma(void) {
        return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    }
    #else
    static int cpu_has_avx2_fma(void) { return 0; }
    #endif
    """
    bint cpu_has_avx2_fma()


def has_avx2():
    return cpu_has_avx2_fma()
