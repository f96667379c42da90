/* Hints to the compiler, where it takes them. */
#ifndef RFP_COMPILER_H
#define RFP_COMPILER_H

#ifdef __GNUC__
#define rfp_prefetch(address) __builtin_prefetch(address)
#define rfp_prefetch_far(address) __builtin_prefetch(address, 0, 2)
#define RFP_RARELY(condition) __builtin_expect(condition, 0)
#define RFP_INLINED __attribute__((always_inline))
#define RFP_APART __attribute__((noinline))
#define RFP_UNROLLED _Pragma("GCC unroll 8")
#else
#define rfp_prefetch(address) (void)(address)
#define rfp_prefetch_far(address) (void)(address)
#define RFP_RARELY(condition) (condition)
#define RFP_INLINED
#define RFP_APART
#define RFP_UNROLLED
#endif

/* For a second copy of a loop outside the trees, which is run where the processor has AVX2. */
#if defined(__x86_64__) && defined(__GNUC__)
#define RFP_WIDE __attribute__((target("avx2,fma")))
#define RFP_HAS_WIDE (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#else
#define RFP_WIDE
#define RFP_HAS_WIDE 0
#endif

#endif
