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

#endif
