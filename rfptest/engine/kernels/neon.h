/* The vocabulary of vector.h on aarch64. V(name) does just what x86's intrinsic of that name does. */
#include <arm_neon.h>

#define F(name) rfp_##name##_neon
#define KERNEL static inline
#define vint int32x4_t
#define vfloat float32x4_t
#define vmask int32x4_t
#define V(op) rfp_neon_##op
#define rfp_load_fours_neon rfp_load_neon
#define rfp_zip_fours_neon rfp_zip_neon
#define rfp_unzip_fours_neon rfp_unzip_neon
#define U(v) ((uint32x4_t)(v))
typedef float64x2_t vdouble;
typedef uint64x2_t vwords;

KERNEL vint F(choose)(vmask m, vint yes, vint no) { return vbslq_s32(U(m), yes, no); }
KERNEL vint V(set1_epi32)(int32_t x) { return vdupq_n_s32(x); }
KERNEL vfloat V(set1_ps)(float x) { return vdupq_n_f32(x); }
KERNEL vint V(add_epi32)(vint a, vint b) { return (vint)(U(a) + U(b)); }
KERNEL vint V(sub_epi32)(vint a, vint b) { return (vint)(U(a) - U(b)); }
KERNEL vint V(slli_epi32)(vint v, int count) { return (vint)(U(v) << count); }
KERNEL vint V(srli_epi32)(vint v, int count) { return (vint)(U(v) >> count); }
KERNEL vint V(srai_epi32)(vint v, int count) { return v >> count; }
KERNEL vint V(min_epi32)(vint a, vint b) { return vminq_s32(a, b); }
KERNEL vint V(max_epi32)(vint a, vint b) { return vmaxq_s32(a, b); }
KERNEL vint V(mullo_epi32)(vint a, vint b) { return (vint)(U(a) * U(b)); }
KERNEL vint V(mul_epu32)(vint a, vint b) { return (vint)vmull_u32(vmovn_u64((vwords)a), vmovn_u64((vwords)b)); }
KERNEL vdouble V(set1_pd)(double x) { return vdupq_n_f64(x); }
KERNEL vdouble V(min_pd)(vdouble a, vdouble b) { return vbslq_f64(vcltq_f64(a, b), a, b); }
KERNEL vdouble V(max_pd)(vdouble a, vdouble b) { return vbslq_f64(vcgtq_f64(a, b), a, b); }
KERNEL vint V(min_epu32)(vint a, vint b) { return (vint)vminq_u32(U(a), U(b)); }
KERNEL vint V(sllv_epi32)(vint v, vint by) { return (vint)vshlq_u32(U(v), V(min_epu32)(by, v_all(32))); }
KERNEL vint V(srlv_epi32)(vint v, vint by) { return (vint)vshlq_u32(U(v), -V(min_epu32)(by, v_all(32))); }
KERNEL vfloat V(min_ps)(vfloat a, vfloat b) { return vbslq_f32(vcltq_f32(a, b), a, b); }
KERNEL vfloat V(max_ps)(vfloat a, vfloat b) { return vbslq_f32(vcgtq_f32(a, b), a, b); }
KERNEL vfloat V(cvtepi32_ps)(vint v) { return vcvtq_f32_s32(v); }
KERNEL vint V(cvttps_epi32)(vfloat v) {
    return vbslq_s32(vcltq_f32(v, V(set1_ps)(0x1p31f)), vcvtq_s32_f32(v), v_all(INT32_MIN));
}

KERNEL vint F(load)(const void *p) { return (vint)vld1q_u8(p); }
KERNEL void F(store)(void *p, vint v) { vst1q_u8(p, (uint8x16_t)v); }
KERNEL vint F(widen)(const uint16_t *p) { return (vint)vmovl_u16(vld1_u16(p)); }
KERNEL void F(store_narrow)(uint16_t *p, vint v) { vst1_u16(p, vmovn_u32(U(v))); }
KERNEL vint F(iota)(void) { return (vint){0, 1, 2, 3}; }
KERNEL vmask F(equal)(vint a, vint b) { return (vint)vceqq_s32(a, b); }
KERNEL vmask F(greater)(vint a, vint b) { return (vint)vcgtq_s32(a, b); }
KERNEL vmask F(and_greater)(vmask m, vint a, vint b) { return m & F(greater)(a, b); }
KERNEL vmask F(above)(vint a, vint b) { return (vint)vcgtq_u32(U(a), U(b)); }
KERNEL vmask F(and_at_least)(vmask m, vfloat a, vfloat b) { return m & (vint)vcgeq_f32(a, b); }
KERNEL vmask F(is_nan)(vfloat v) { return ~(vint)vceqq_f32(v, v); }
KERNEL vmask F(first)(int32_t count) { return F(greater)(v_all(count), F(iota)()); }
KERNEL unsigned F(bits)(vmask m) { return vaddvq_s32(m & (vint){1, 2, 4, 8}); }
KERNEL vint F(add_where)(vmask m, vint sum, vint v) { return V(add_epi32)(sum, m & v); }
KERNEL vint F(other)(vint one, vint a, vint b) { return (void)one, (vint)vmaxq_u32(U(a), U(b)); }
KERNEL vint F(permute)(vint v, vint lanes) {
    return (vint)vqtbl1q_u8((uint8x16_t)v, (uint8x16_t)((lanes & 3) * 0x04040404 + 0x03020100));
}
KERNEL vint F(pick_bytes)(const void *p, vint bytes) { return (vint)vqtbl1q_u8(vld1q_u8(p), (uint8x16_t)bytes); }
KERNEL vint F(compress)(unsigned bits, vint v) { return F(permute)(v, v_load(rfp_set_bits[bits])); }
KERNEL vint F(gather_ranks)(const uint16_t *p, const uint32_t *at) { return (vint){p[at[0]], p[at[1]], p[at[2]], p[at[3]]}; }
KERNEL vint F(gather)(const int32_t *p, const int32_t *at) { return (vint){p[at[0]], p[at[1]], p[at[2]], p[at[3]]}; }
KERNEL vdouble F(gather_doubles)(const double *p, const int32_t *at) { return (vdouble){p[at[0]], p[at[1]]}; }
KERNEL vdouble F(to_doubles)(vint v, int half) { return vcvtq_f64_s64(half ? vmovl_high_s32(v) : vmovl_s32(vget_low_s32(v))); }
KERNEL vint F(to_ints)(vdouble low, vdouble high) { return vuzp1q_s32((vint)vcvtq_s64_f64(low), (vint)vcvtq_s64_f64(high)); }
KERNEL unsigned F(nonzero_ranks)(rfp_ranks ranks) {
    const uint16x8_t *halves = (const uint16x8_t *)&ranks, bits = {1, 2, 4, 8, 16, 32, 64, 128};
    return vaddvq_u16((vtstq_u16(halves[0], halves[0]) & bits) | (vtstq_u16(halves[1], halves[1]) & bits << 8));
}
KERNEL void F(unzip)(vint a, vint b, vint *even, vint *odd) { *even = vuzp1q_s32(a, b), *odd = vuzp2q_s32(a, b); }
KERNEL void F(zip)(vint a, vint b, vint *low, vint *high) { *low = vzip1q_s32(a, b), *high = vzip2q_s32(a, b); }
KERNEL vint F(running)(vint v) {
    v = V(add_epi32)(v, vextq_s32(v_all(0), v, 3));
    return V(add_epi32)(v, vextq_s32(v_all(0), v, 2));
}
KERNEL int32_t F(largest)(vint v) { return vmaxvq_s32(v); }
KERNEL uint32_t F(any_bits)(vint v) { return v[0] | v[1] | v[2] | v[3]; }

#undef U
