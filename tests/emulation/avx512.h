/* AVX-512 on a processor with only AVX2, for `make emulate`: SIMDe, and plain loops for what it lacks. */
#include <immintrin.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>

#define LANE_TYPE(name, type, bytes) typedef type name __attribute__((vector_size(bytes)))
LANE_TYPE(i32x16, int32_t, 64); LANE_TYPE(u32x16, uint32_t, 64); LANE_TYPE(f32x16, float, 64);
LANE_TYPE(u16x32, uint16_t, 64); LANE_TYPE(i64x8, int64_t, 64); LANE_TYPE(f64x8, double, 64);
LANE_TYPE(i32x8, int32_t, 32); LANE_TYPE(f32x8, float, 32); LANE_TYPE(u16x16, uint16_t, 32);
LANE_TYPE(u8x32, uint8_t, 32);

/* A vector of `type` whose lane i is `value`, and the mask of the lanes i where `test` holds. */
#define LANES_OF(type, value) \
    ({ type out_; for (unsigned i = 0; i < sizeof out_ / sizeof out_[0]; i++) out_[i] = (value); out_; })
#define MASK_OF(count, test) \
    ({ uint32_t out_ = 0; for (int i = 0; i < (count); i++) out_ |= (uint32_t)(test) << i; out_; })
#define READ(type, p) ({ type cell_; memcpy(&cell_, (const char *)(p) + i * sizeof cell_, sizeof cell_); cell_; })
#define ON(k) ((k) >> i & 1)
#define FOLD(type, v, step) ({ type all_ = (type)(v); __auto_type a = all_[0]; \
    for (int i = 1; i < 16; i++) { __auto_type b = all_[i]; a = (step); } a; })
#define TRUNCATED(x) ((x) >= -2147483648.0 && (x) < 2147483648.0 ? (int32_t)(x) : INT32_MIN)

#undef I
#define I __m512i
#define EMULATED static inline

#undef _mm256_mask_loadu_epi32
#define _mm256_mask_loadu_epi32 emulated_mm256_mask_loadu_epi32
EMULATED __m256i _mm256_mask_loadu_epi32(__m256i v, unsigned k, const void *p) {
    return (__m256i)LANES_OF(i32x8, ON(k) ? READ(int32_t, p) : ((i32x8)v)[i]);
}

#undef _mm256_mask_storeu_epi32
#define _mm256_mask_storeu_epi32 emulated_mm256_mask_storeu_epi32
EMULATED void _mm256_mask_storeu_epi32(void *p, unsigned k, __m256i v) {
    for (int i = 0; i < 8; i++) if (ON(k)) ((int32_t *)p)[i] = ((i32x8)v)[i];
}

#undef _mm256_mask_testn_epi8_mask
#define _mm256_mask_testn_epi8_mask emulated_mm256_mask_testn_epi8_mask
EMULATED uint32_t _mm256_mask_testn_epi8_mask(uint32_t k, __m256i a, __m256i b) {
    return k & MASK_OF(32, !((u8x32)(a & b))[i]);
}

#undef _mm256_maskz_loadu_epi8
#define _mm256_maskz_loadu_epi8 emulated_mm256_maskz_loadu_epi8
EMULATED __m256i _mm256_maskz_loadu_epi8(uint32_t k, const void *p) {
    return (__m256i)LANES_OF(u8x32, ON(k) ? READ(uint8_t, p) : 0);
}

#undef _mm512_alignr_epi32
#define _mm512_alignr_epi32 emulated_mm512_alignr_epi32
EMULATED I _mm512_alignr_epi32(I a, I b, unsigned n) {
    return (I)LANES_OF(i32x16, ((i32x16)(i + n < 16 ? b : a))[(i + n) % 16]);
}

#undef _mm512_cmpeq_epi16_mask
#define _mm512_cmpeq_epi16_mask emulated_mm512_cmpeq_epi16_mask
EMULATED uint32_t _mm512_cmpeq_epi16_mask(I a, I b) {
    return MASK_OF(32, ((u16x32)a)[i] == ((u16x32)b)[i]);
}

#undef _mm512_cmpgt_epu16_mask
#define _mm512_cmpgt_epu16_mask emulated_mm512_cmpgt_epu16_mask
EMULATED uint32_t _mm512_cmpgt_epu16_mask(I a, I b) {
    return MASK_OF(32, ((u16x32)a)[i] > ((u16x32)b)[i]);
}

#undef _mm512_cmpgt_epu32_mask
#define _mm512_cmpgt_epu32_mask emulated_mm512_cmpgt_epu32_mask
EMULATED uint16_t _mm512_cmpgt_epu32_mask(I a, I b) {
    return MASK_OF(16, ((u32x16)a)[i] > ((u32x16)b)[i]);
}

#undef _mm512_cvt_roundpd_epi32
#define _mm512_cvt_roundpd_epi32 emulated_mm512_cvt_roundpd_epi32
EMULATED __m256i _mm512_cvt_roundpd_epi32(__m512d v, int upward) {
    return (__m256i)LANES_OF(i32x8, TRUNCATED(ceil(v[i])));
}

#undef _mm512_cvtepi32_epi16
#define _mm512_cvtepi32_epi16 emulated_mm512_cvtepi32_epi16
EMULATED __m256i _mm512_cvtepi32_epi16(I v) {
    return (__m256i)LANES_OF(u16x16, ((i32x16)v)[i]);
}

#undef _mm512_cvtepi32_pd
#define _mm512_cvtepi32_pd emulated_mm512_cvtepi32_pd
EMULATED __m512d _mm512_cvtepi32_pd(__m256i v) {
    return LANES_OF(f64x8, ((i32x8)v)[i]);
}

#undef _mm512_cvtepi32_ps
#define _mm512_cvtepi32_ps emulated_mm512_cvtepi32_ps
EMULATED __m512 _mm512_cvtepi32_ps(I v) {
    return LANES_OF(f32x16, ((i32x16)v)[i]);
}

#undef _mm512_cvtepi64_pd
#define _mm512_cvtepi64_pd emulated_mm512_cvtepi64_pd
EMULATED __m512d _mm512_cvtepi64_pd(I v) {
    return LANES_OF(f64x8, ((i64x8)v)[i]);
}

#undef _mm512_cvtepu16_epi32
#define _mm512_cvtepu16_epi32 emulated_mm512_cvtepu16_epi32
EMULATED I _mm512_cvtepu16_epi32(__m256i v) {
    return (I)LANES_OF(i32x16, ((u16x16)v)[i]);
}

#undef _mm512_cvtpd_ps
#define _mm512_cvtpd_ps emulated_mm512_cvtpd_ps
EMULATED __m256 _mm512_cvtpd_ps(__m512d v) {
    return LANES_OF(f32x8, v[i]);
}

#undef _mm512_cvttpd_epi32
#define _mm512_cvttpd_epi32 emulated_mm512_cvttpd_epi32
EMULATED __m256i _mm512_cvttpd_epi32(__m512d v) {
    return (__m256i)LANES_OF(i32x8, TRUNCATED(v[i]));
}

#undef _mm512_cvttps_epi32
#define _mm512_cvttps_epi32 emulated_mm512_cvttps_epi32
EMULATED I _mm512_cvttps_epi32(__m512 v) {
    return (I)LANES_OF(i32x16, TRUNCATED(v[i]));
}

#undef _mm512_extracti32x8_epi32
#define _mm512_extracti32x8_epi32 emulated_mm512_extracti32x8_epi32
EMULATED __m256i _mm512_extracti32x8_epi32(I v, int half) {
    return (__m256i)LANES_OF(i32x8, ((i32x16)v)[8 * half + i]);
}

#undef _mm512_kunpackb
#define _mm512_kunpackb emulated_mm512_kunpackb
EMULATED uint16_t _mm512_kunpackb(uint8_t high, uint8_t low) {
    return high << 8 | low;
}

#undef _mm512_kunpackd
#define _mm512_kunpackd emulated_mm512_kunpackd
EMULATED uint64_t _mm512_kunpackd(uint32_t high, uint32_t low) {
    return (uint64_t)high << 32 | low;
}

#undef _mm512_mask_cmp_ps_mask
#define _mm512_mask_cmp_ps_mask emulated_mm512_mask_cmp_ps_mask
EMULATED uint16_t _mm512_mask_cmp_ps_mask(uint16_t k, __m512 a, __m512 b, int at_least) {
    return k & MASK_OF(16, a[i] >= b[i]);
}

#undef _mm512_mask_cmpneq_epi16_mask
#define _mm512_mask_cmpneq_epi16_mask emulated_mm512_mask_cmpneq_epi16_mask
EMULATED uint32_t _mm512_mask_cmpneq_epi16_mask(uint32_t k, I a, I b) {
    return k & ~_mm512_cmpeq_epi16_mask(a, b);
}

#undef _mm512_mask_loadu_epi32
#define _mm512_mask_loadu_epi32 emulated_mm512_mask_loadu_epi32
EMULATED I _mm512_mask_loadu_epi32(I v, unsigned k, const void *p) {
    return (I)LANES_OF(i32x16, ON(k) ? READ(int32_t, p) : ((i32x16)v)[i]);
}

#undef _mm512_mask_sllv_epi32
#define _mm512_mask_sllv_epi32 emulated_mm512_mask_sllv_epi32
EMULATED I _mm512_mask_sllv_epi32(I v, uint16_t k, I a, I n) {
    return _mm512_mask_mov_epi32(v, k, _mm512_sllv_epi32(a, n));
}

#undef _mm512_mask_srli_epi16
#define _mm512_mask_srli_epi16 emulated_mm512_mask_srli_epi16
EMULATED I _mm512_mask_srli_epi16(I v, uint32_t k, I a, int n) {
    return _mm512_mask_mov_epi16(v, k, (I)((u16x32)a >> n));
}

#undef _mm512_mask_storeu_epi32
#define _mm512_mask_storeu_epi32 emulated_mm512_mask_storeu_epi32
EMULATED void _mm512_mask_storeu_epi32(void *p, unsigned k, I v) {
    for (int i = 0; i < 16; i++) if (ON(k)) ((int32_t *)p)[i] = ((i32x16)v)[i];
}

#undef _mm512_maskz_loadu_epi32
#define _mm512_maskz_loadu_epi32 emulated_mm512_maskz_loadu_epi32
EMULATED I _mm512_maskz_loadu_epi32(unsigned k, const void *p) {
    return _mm512_mask_loadu_epi32((I){0}, k, p);
}

#undef _mm512_maskz_loadu_pd
#define _mm512_maskz_loadu_pd emulated_mm512_maskz_loadu_pd
EMULATED __m512d _mm512_maskz_loadu_pd(unsigned k, const void *p) {
    return LANES_OF(f64x8, ON(k) ? READ(double, p) : 0);
}

#undef _mm512_shuffle_epi32
#define _mm512_shuffle_epi32 emulated_mm512_shuffle_epi32
EMULATED I _mm512_shuffle_epi32(I v, int picks) {
    return (I)LANES_OF(i32x16, ((i32x16)v)[i / 4 * 4 + (picks >> i % 4 * 2 & 3)]);
}

#undef _mm512_maskz_shuffle_epi32
#define _mm512_maskz_shuffle_epi32 emulated_mm512_maskz_shuffle_epi32
EMULATED I _mm512_maskz_shuffle_epi32(uint16_t k, I v, int picks) {
    return _mm512_maskz_mov_epi32(k, _mm512_shuffle_epi32(v, picks));
}

#undef _mm512_maskz_slli_epi32
#define _mm512_maskz_slli_epi32 emulated_mm512_maskz_slli_epi32
EMULATED I _mm512_maskz_slli_epi32(uint16_t k, I v, int n) {
    return _mm512_maskz_mov_epi32(k, (I)((u32x16)v << n));
}

#undef _mm512_reduce_max_epi32
#define _mm512_reduce_max_epi32 emulated_mm512_reduce_max_epi32
EMULATED int32_t _mm512_reduce_max_epi32(I v) {
    return FOLD(i32x16, v, a > b ? a : b);
}

#undef _mm512_reduce_or_epi32
#define _mm512_reduce_or_epi32 emulated_mm512_reduce_or_epi32
EMULATED int32_t _mm512_reduce_or_epi32(I v) {
    return FOLD(i32x16, v, a | b);
}

#undef _mm512_reduce_max_ps
#define _mm512_reduce_max_ps emulated_mm512_reduce_max_ps
EMULATED float _mm512_reduce_max_ps(__m512 v) {
    return FOLD(f32x16, v, a > b ? a : b);
}

#undef _mm512_reduce_min_ps
#define _mm512_reduce_min_ps emulated_mm512_reduce_min_ps
EMULATED float _mm512_reduce_min_ps(__m512 v) {
    return FOLD(f32x16, v, a < b ? a : b);
}

#undef _mm512_srai_epi32
#define _mm512_srai_epi32 emulated_mm512_srai_epi32
EMULATED I _mm512_srai_epi32(I v, int n) {
    return (I)((i32x16)v >> n);
}

#undef I
#undef ON
#undef READ
