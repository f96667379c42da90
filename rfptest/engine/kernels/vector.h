/* One vocabulary for AVX2 and AVX-512, so that a vector kernel is written once.
 * Include with LANES set to 8 or 16. F(name) is the kernel's name on that path. */
#undef F
#undef KERNEL
#undef vint
#undef vfloat
#undef V
#undef v_load
#undef v_store
#undef v_as_int

#define v_load(p) F(load)(p)
#define v_store(p, v) F(store)(p, v)

#if LANES == 8

#define F(name) rfp_##name##_avx2
#define KERNEL static inline __attribute__((target("avx2,popcnt,bmi,bmi2")))
#define vint __m256i
#define vfloat __m256
#define V(op) _mm256_##op
#define v_as_int _mm256_castps_si256

KERNEL vint F(load)(const int32_t *p) { return _mm256_loadu_si256((const vint *)p); }
KERNEL void F(store)(int32_t *p, vint v) { _mm256_storeu_si256((vint *)p, v); }
/* Gathers are built from single loads: since the Downfall microcode fix, the gather
 * instructions are several times slower than this on many processors. */
KERNEL vint F(gather4)(const int32_t *base, const int32_t *at) {
    return V(blend_epi32)(V(blend_epi32)(V(set1_epi32)(base[at[0]]), V(set1_epi32)(base[at[1]]), 0x22),
                          V(blend_epi32)(V(set1_epi32)(base[at[2]]), V(set1_epi32)(base[at[3]]), 0x88), 0xcc);
}
KERNEL vint F(gather)(const int32_t *base, const int32_t *at) {
    return V(blend_epi32)(F(gather4)(base, at), F(gather4)(base, at + 4), 0xf0);
}
KERNEL vint F(gather64)(const void *base, const int32_t *at) {
#define ONE(i) V(castpd_si256)(V(broadcast_sd)((const double *)base + at[i]))
    return V(blend_epi32)(V(blend_epi32)(ONE(0), ONE(1), 0x0c), V(blend_epi32)(ONE(2), ONE(3), 0xc0), 0xf0);
#undef ONE
}
KERNEL vint F(iota)(void) { return _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7); }
KERNEL vint F(add_if_equal)(vint sum, vint a, vint b, vint v) {
    return V(add_epi32)(sum, V(cmpeq_epi32)(a, b) & v);
}
KERNEL vint F(if_greater)(vint a, vint b, vint yes, vint no) {
    return V(blendv_epi8)(no, yes, V(cmpgt_epi32)(a, b));
}
KERNEL vint F(compress)(unsigned bits, vint v) {
    return V(permutevar8x32_epi32)(v, v_load(rfp_set_bits[bits]));
}
KERNEL vint F(permute)(vint v, vint lanes) { return V(permutevar8x32_epi32)(v, lanes); }
KERNEL void F(unzip)(vint a, vint b, vint *even, vint *odd) {
    *even = V(permute4x64_epi64)((vint)V(shuffle_ps)((vfloat)a, (vfloat)b, 0x88), 0xd8);
    *odd = V(permute4x64_epi64)((vint)V(shuffle_ps)((vfloat)a, (vfloat)b, 0xdd), 0xd8);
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

#else

#define F(name) rfp_##name##_avx512
#define KERNEL \
    static inline __attribute__((target("avx2,popcnt,bmi,bmi2,avx512f,avx512vl,avx512dq")))
#define vint __m512i
#define vfloat __m512
#define V(op) _mm512_##op
#define v_as_int _mm512_castps_si512

KERNEL vint F(load)(const int32_t *p) { return _mm512_loadu_si512(p); }
KERNEL void F(store)(int32_t *p, vint v) { _mm512_storeu_si512(p, v); }
KERNEL vint F(gather)(const int32_t *base, const int32_t *at) {
    return V(inserti64x4)(V(castsi256_si512)(rfp_gather_avx2(base, at)), rfp_gather_avx2(base, at + 8), 1);
}
KERNEL vint F(iota)(void) {
    return _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
}
KERNEL vint F(add_if_equal)(vint sum, vint a, vint b, vint v) {
    return V(mask_add_epi32)(sum, V(cmpeq_epi32_mask)(b, a), sum, v);
}
KERNEL vint F(if_greater)(vint a, vint b, vint yes, vint no) {
    return V(mask_blend_epi32)(V(cmpgt_epi32_mask)(a, b), no, yes);
}
KERNEL vint F(permute)(vint v, vint lanes) { return V(permutexvar_epi32)(lanes, v); }
KERNEL void F(unzip)(vint a, vint b, vint *even, vint *odd) {
    const vint lanes = V(slli_epi32)(F(iota)(), 1);
    *even = V(permutex2var_epi32)(a, lanes, b);
    *odd = V(permutex2var_epi32)(a, lanes | V(set1_epi32)(1), b);
}
KERNEL vint F(running)(vint v) {
    const vint zero = V(set1_epi32)(0);
    v = V(add_epi32)(v, V(slli_epi64)(v, 32));
    v = V(add_epi32)(v, V(maskz_shuffle_epi32)(0xcccc, v, (_MM_PERM_ENUM)0x55));
    vint fours = V(shuffle_epi32)(v, (_MM_PERM_ENUM)0xff);
    fours = V(alignr_epi32)(fours, zero, 12);
    fours = V(add_epi32)(fours, V(alignr_epi32)(fours, zero, 12));
    return V(add_epi32)(V(add_epi32)(v, fours), V(alignr_epi32)(fours, zero, 8));
}
KERNEL int32_t F(largest)(vint v) { return V(reduce_max_epi32)(v); }

#endif
