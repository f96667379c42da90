/* Turns a vector for each of 2, 4, 8 or 16 fields into a record for each lane, and back.
 * With 2 or 4, a record stays among its own four lanes, and only those are turned back. */

/* Store a lane's record of 4 or 8 fields, which were turned four at a time. */
KERNEL RFP_INLINED void F(store_record)(void *p, const vint *v, int lane, int n_fields) {
    v += lane % 4;
#if LANES == 8
    if (n_fields == 8) return v_store(p, lane < 4 ? V(permute2x128_si256)(*v, v[4], 0x20) : V(permute2x128_si256)(*v, v[4], 0x31));
#endif
    EACH(half, n_fields / 4) memcpy((char *)p + 16 * half, (const char *)(v + 4 * half) + lane / 4 * 16, 16);
}

KERNEL RFP_INLINED void F(to_records)(vint *v, int n_fields) {
    EACH(round, __builtin_ctz(n_fields)) {
        vint zipped[16];
        EACH(i, n_fields / 2) (n_fields > 4 ? F(zip) : F(zip_fours))(v[i], v[i + n_fields / 2], zipped + 2 * i, zipped + 2 * i + 1);
        EACH(i, n_fields) v[i] = zipped[i];
    }
    if (LANES == 16) rfp_in_memory(v);
}

KERNEL RFP_INLINED void F(to_fields)(vint *v, int n_fields) {
    EACH(round, __builtin_ctz(n_fields)) {
        vint unzipped[4];
        EACH(i, n_fields / 2) F(unzip_fours)(v[2 * i], v[2 * i + 1], unzipped + i, unzipped + i + n_fields / 2);
        EACH(i, n_fields) v[i] = unzipped[i];
    }
}
