/* One vocabulary for NEON, AVX2 and AVX-512, so that a vector kernel is written once.
 * Include with LANES set to 4, 8 or 16. F(name) is the kernel's name on that path.
 * A vmask picks lanes, and takes & and |. */
#undef F
#undef KERNEL
#undef vint
#undef vfloat
#undef vmask
#undef V

#define v_load(p) F(load)(p)
#define v_store(p, v) F(store)(p, v)
#define v_all(x) V(set1_epi32)(x)
#define EACH(index, count) _Pragma("GCC unroll 16") for (int index = 0; index < (count); index++)

/* Two vectors of these have as many lanes as one of the others. */
#define vdouble F(doubles)
#define vwords F(words)
#define HALVES(value) F(to_ints)(({ enum { half }; value; }), ({ enum { half = 1 }; value; }))

#if LANES == 4
#include "neon.h"
#elif LANES == 8
#define F(name) rfp_##name##_avx2
#define KERNEL static inline __attribute__((target("avx2,popcnt,bmi,bmi2")))
#define vint __m256i
#define vfloat __m256
#define vmask __m256i
#define V(op) _mm256_##op
typedef __m256d vdouble;
typedef uint64_t vwords __attribute__((vector_size(32)));

KERNEL vint F(load)(const void *p) { return _mm256_loadu_si256((const vint *)p); }
KERNEL void F(store)(void *p, vint v) { _mm256_storeu_si256((vint *)p, v); }
/* Each four lanes come from 128 bytes further on. */
KERNEL vint F(load_fours)(const void *p) { return V(set_m128i)(_mm_loadu_si128((const __m128i *)p + 8), _mm_loadu_si128(p)); }
KERNEL vint F(widen)(const uint16_t *p) { return V(cvtepu16_epi32)(_mm_loadu_si128((const __m128i *)p)); }
KERNEL void F(store_narrow)(uint16_t *p, vint v) {
    _mm_storeu_si128((__m128i *)p, _mm_packus_epi32(V(castsi256_si128)(v), V(extracti128_si256)(v, 1)));
}
KERNEL vint F(iota)(void) { return _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7); }
KERNEL vmask F(equal)(vint a, vint b) { return V(cmpeq_epi32)(a, b); }
KERNEL vmask F(greater)(vint a, vint b) { return V(cmpgt_epi32)(a, b); }
KERNEL vmask F(and_greater)(vmask m, vint a, vint b) { return m & V(cmpgt_epi32)(a, b); }
KERNEL vmask F(above)(vint a, vint b) { return V(cmpgt_epi32)(a ^ v_all(INT32_MIN), b ^ v_all(INT32_MIN)); }
KERNEL vmask F(and_at_least)(vmask m, vfloat a, vfloat b) { return m & (vint)(a >= b); }
KERNEL vmask F(is_nan)(vfloat v) { return (vint)(v != v); }
/* The first `count` lanes, which may be none, or more than there are. */
KERNEL vmask F(first)(int32_t count) { return V(cmpgt_epi32)(v_all(count), F(iota)()); }
KERNEL unsigned F(bits)(vmask m) { return V(movemask_ps)((vfloat)m); }
/* Given the intrinsic, GCC first compares each mask with zero. */
KERNEL vint F(choose)(vmask m, vint yes, vint no) {
    __asm__("vblendvps %3, %2, %1, %0" : "=x"(no) : "x"(no), "xm"(yes), "x"(m));
    return no;
}
KERNEL vint F(add_where)(vmask m, vint sum, vint v) { return V(add_epi32)(sum, m & v); }
KERNEL vint F(other)(vint one, vint a, vint b) { return (void)one, V(max_epu32)(a, b); }
KERNEL vint F(compress)(unsigned bits, vint v) { return V(permutevar8x32_epi32)(v, v_load(rfp_set_bits[bits])); }
KERNEL vint F(permute)(vint v, vint lanes) { return V(permutevar8x32_epi32)(v, lanes); }
/* Pick from the 16 bytes at p. */
KERNEL vint F(pick_bytes)(const void *p, vint bytes) {
    return V(shuffle_epi8)(V(broadcastsi128_si256)(_mm_loadu_si128(p)), bytes);
}

/* Gathers are built from single loads: since the Downfall microcode fix, the gather
 * instructions are several times slower than this on many processors. This one loads
 * two ranks at once, which takes no shuffle; the caller drops the upper one. */
#define RFP_TWO_RANKS(i) ((__m256i)_mm256_broadcast_ss((const float *)(const void *)(ranks + at[i])))
KERNEL vint F(gather_ranks4)(const uint16_t *ranks, const uint32_t *at) {
    return V(blend_epi32)(V(blend_epi32)(RFP_TWO_RANKS(0), RFP_TWO_RANKS(1), 0x22),
                          V(blend_epi32)(RFP_TWO_RANKS(2), RFP_TWO_RANKS(3), 0x88), 0xcc);
}
#undef RFP_TWO_RANKS
KERNEL vint F(gather_ranks)(const uint16_t *ranks, const uint32_t *at) {
    return V(blend_epi32)(F(gather_ranks4)(ranks, at), F(gather_ranks4)(ranks, at + 4), 0xf0);
}
KERNEL vdouble F(gather_doubles)(const double *base, const int32_t *at) {
#define ONE(i) V(broadcast_sd)(base + at[i])
    return V(blend_pd)(V(blend_pd)(ONE(0), ONE(1), 2), V(blend_pd)(ONE(2), ONE(3), 8), 12);
#undef ONE
}
KERNEL vint F(gather)(const int32_t *base, const int32_t *at) {
#define PAIR(i) V(blend_epi32)(v_all(base[at[i]]), v_all(base[at[i + 1]]), 0xaa)
    return V(blend_epi32)(V(blend_epi32)(PAIR(0), PAIR(2), 0xcc), V(blend_epi32)(PAIR(4), PAIR(6), 0xcc), 0xf0);
#undef PAIR
}
KERNEL vdouble F(to_doubles)(vint v, int half) { return V(cvtepi32_pd)(half ? V(extracti128_si256)(v, 1) : V(castsi256_si128)(v)); }
KERNEL vint F(to_ints)(vdouble low, vdouble high) { return V(set_m128i)(V(cvttpd_epi32)(high), V(cvttpd_epi32)(low)); }
KERNEL unsigned F(nonzero_ranks)(rfp_ranks ranks) {
    const vint zeros = (vint)(ranks == 0);
    return _mm_movemask_epi8(_mm_packs_epi16(V(castsi256_si128)(zeros), V(extracti128_si256)(zeros, 1))) ^ 0xffff;
}
KERNEL void F(unzip)(vint a, vint b, vint *even, vint *odd) {
    *even = V(permute4x64_epi64)((vint)V(shuffle_ps)((vfloat)a, (vfloat)b, 0x88), 0xd8);
    *odd = V(permute4x64_epi64)((vint)V(shuffle_ps)((vfloat)a, (vfloat)b, 0xdd), 0xd8);
}
KERNEL void F(zip)(vint a, vint b, vint *low, vint *high) {
    *low = V(permute2x128_si256)(V(unpacklo_epi32)(a, b), V(unpackhi_epi32)(a, b), 0x20);
    *high = V(permute2x128_si256)(V(unpacklo_epi32)(a, b), V(unpackhi_epi32)(a, b), 0x31);
}
KERNEL vint F(running)(vint v) {
    v = V(add_epi32)(v, V(slli_si256)(v, 4));
    v = V(add_epi32)(v, V(slli_si256)(v, 8));
    return V(add_epi32)(v, V(shuffle_epi32)(V(permute2x128_si256)(v, v, 0x08), 0xff));
}
KERNEL int32_t F(largest)(vint v) {
    __m128i h = _mm_max_epi32(V(castsi256_si128)(v), V(extracti128_si256)(v, 1));
    h = _mm_max_epi32(h, _mm_shuffle_epi32(h, 0x4e));
    return _mm_cvtsi128_si32(_mm_max_epi32(h, _mm_shuffle_epi32(h, 0xb1)));
}
KERNEL uint32_t F(any_bits)(vint v) {
    __m128i h = V(castsi256_si128)(v) | V(extracti128_si256)(v, 1);
    h |= _mm_shuffle_epi32(h, 0x4e);
    return _mm_cvtsi128_si32(h | _mm_shuffle_epi32(h, 0xb1));
}

#else

#define F(name) rfp_##name##_avx512
#ifdef RFP_EMULATE
#define KERNEL static inline
#else
#define KERNEL \
    static inline __attribute__((target("avx2,popcnt,bmi,bmi2,avx512f,avx512vl,avx512dq,avx512bw")))
#endif
#define vint __m512i
#define vfloat __m512
#define vmask __mmask16
#define V(op) _mm512_##op
typedef __m512d vdouble;
typedef uint64_t vwords __attribute__((vector_size(64)));

KERNEL vint F(load)(const void *p) { return _mm512_loadu_si512(p); }
KERNEL void F(store)(void *p, vint v) { _mm512_storeu_si512(p, v); }
KERNEL vint F(widen)(const uint16_t *p) { return V(cvtepu16_epi32)(rfp_load_avx2(p)); }
KERNEL void F(store_narrow)(uint16_t *p, vint v) { rfp_store_avx2(p, V(cvtepi32_epi16)(v)); }
KERNEL vint F(iota)(void) { return _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15); }
KERNEL vmask F(equal)(vint a, vint b) { return V(cmpeq_epi32_mask)(a, b); }
KERNEL vmask F(greater)(vint a, vint b) { return V(cmpgt_epi32_mask)(a, b); }
KERNEL vmask F(and_greater)(vmask m, vint a, vint b) { return V(mask_cmpgt_epi32_mask)(m, a, b); }
KERNEL vmask F(above)(vint a, vint b) { return V(cmpgt_epu32_mask)(a, b); }
KERNEL vmask F(and_at_least)(vmask m, vfloat a, vfloat b) { return V(mask_cmp_ps_mask)(m, a, b, _CMP_GE_OQ); }
KERNEL vmask F(is_nan)(vfloat v) { return V(cmp_ps_mask)(v, v, _CMP_UNORD_Q); }
KERNEL vmask F(first)(int32_t count) { return V(cmpgt_epi32_mask)(v_all(count), F(iota)()); }
/* Every mask that becomes an integer must do so here. GCC 12 can store one as 16 bits, and
 * read it back as 32. */
KERNEL unsigned F(bits)(vmask m) {
    unsigned bits;
#ifdef RFP_EMULATE
    bits = m;
#else
    __asm__("kmovw %1, %0" : "=r"(bits) : "k"(m));
#endif
    return bits;
}
KERNEL vint F(choose)(vmask m, vint yes, vint no) { return V(mask_blend_epi32)(m, no, yes); }
KERNEL vint F(add_where)(vmask m, vint sum, vint v) { return V(mask_add_epi32)(sum, m, sum, v); }
/* The larger of a and b, given the smaller. Min and max share one port; this takes another. */
KERNEL vint F(other)(vint one, vint a, vint b) { return V(ternarylogic_epi32)(a, b, one, 0x96); }
KERNEL vint F(compress)(unsigned bits, vint v) { return V(mask_compress_epi32)(v, bits, v); }
KERNEL vint F(permute)(vint v, vint lanes) { return V(permutexvar_epi32)(lanes, v); }

KERNEL vint F(join)(__m256i low, __m256i high) { return V(inserti64x4)(V(castsi256_si512)(low), high, 1); }
KERNEL vint F(load_fours)(const void *p) { return F(join)(rfp_load_fours_avx2(p), rfp_load_fours_avx2((const char *)p + 256)); }
KERNEL vint F(gather_ranks)(const uint16_t *ranks, const uint32_t *at) {
    return F(join)(rfp_gather_ranks_avx2(ranks, at), rfp_gather_ranks_avx2(ranks, at + 8));
}
KERNEL vint F(gather)(const int32_t *base, const int32_t *at) {
    return F(join)(rfp_gather_avx2(base, at), rfp_gather_avx2(base, at + 8));
}
KERNEL vdouble F(gather_doubles)(const double *base, const int32_t *at) {
    return (vdouble)F(join)((__m256i)rfp_gather_doubles_avx2(base, at), (__m256i)rfp_gather_doubles_avx2(base, at + 4));
}
KERNEL vdouble F(to_doubles)(vint v, int half) { return V(cvtepi32_pd)(half ? V(extracti32x8_epi32)(v, 1) : V(castsi512_si256)(v)); }
KERNEL vint F(to_ints)(vdouble low, vdouble high) { return F(join)(V(cvttpd_epi32)(low), V(cvttpd_epi32)(high)); }
KERNEL unsigned F(nonzero_ranks)(rfp_ranks ranks) { return rfp_nonzero_ranks_avx2(ranks); }
KERNEL void F(unzip)(vint a, vint b, vint *even, vint *odd) {
    const vint lanes = V(slli_epi32)(F(iota)(), 1);
    *even = V(permutex2var_epi32)(a, lanes, b);
    *odd = V(permutex2var_epi32)(a, lanes | v_all(1), b);
}
KERNEL void F(zip)(vint a, vint b, vint *low, vint *high) {
    const vint lanes = V(setr_epi32)(0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
    *low = V(permutex2var_epi32)(a, lanes, b);
    *high = V(permutex2var_epi32)(a, V(add_epi32)(lanes, v_all(8)), b);
}
KERNEL vint F(running)(vint v) {
    const vint zero = v_all(0);
    v = V(add_epi32)(v, V(slli_epi64)(v, 32));
    v = V(add_epi32)(v, V(maskz_shuffle_epi32)(0xcccc, v, (_MM_PERM_ENUM)0x55));
    vint fours = V(shuffle_epi32)(v, (_MM_PERM_ENUM)0xff);
    fours = V(alignr_epi32)(fours, zero, 12);
    fours = V(add_epi32)(fours, V(alignr_epi32)(fours, zero, 12));
    return V(add_epi32)(V(add_epi32)(v, fours), V(alignr_epi32)(fours, zero, 8));
}
KERNEL int32_t F(largest)(vint v) { return V(reduce_max_epi32)(v); }
KERNEL uint32_t F(any_bits)(vint v) { return V(reduce_or_epi32)(v); }

#endif

/* As zip and unzip, but within each four lanes, which is quicker. */
#if LANES > 4
KERNEL void F(zip_fours)(vint a, vint b, vint *low, vint *high) { *low = V(unpacklo_epi32)(a, b), *high = V(unpackhi_epi32)(a, b); }
KERNEL void F(unzip_fours)(vint a, vint b, vint *even, vint *odd) {
    *even = (vint)V(shuffle_ps)((vfloat)a, (vfloat)b, 0x88), *odd = (vint)V(shuffle_ps)((vfloat)a, (vfloat)b, 0xdd);
}
#endif

/* Look up a short table, which is readable to the end of its last vector. */
KERNEL RFP_INLINED vint F(look_up)(const int32_t *table, int32_t size, vint at) {
    if (size > 4 * LANES) return rfp_in_memory(&at), F(gather)(table, (int32_t *)&at);
    vint found = F(permute)(v_load(table), at);
    for (int32_t i = LANES; i < size; i += LANES)
        found = F(choose)(F(greater)(v_all(i), at), found, F(permute)(v_load(table + i), at));
    return found;
}
