/* Turns a vector for each of 2, 4, 8 or 16 fields into a record for each lane, and back.
 * With 2 or 4, a record stays among its own four lanes, and only those are turned back. */

/* Where a lane's record of 4 fields lies. */
#define RFP_RECORD(v, lane) ((const char *)((v) + (lane) % 4) + (lane) / 4 * 16)

KERNEL RFP_INLINED void F(to_records)(vint *v, int n_fields) {
    EACH(round, __builtin_ctz(n_fields)) {
        vint zipped[16];
        EACH(i, n_fields / 2) (n_fields > 4 ? F(zip) : F(zip_fours))(v[i], v[i + n_fields / 2], zipped + 2 * i, zipped + 2 * i + 1);
        EACH(i, n_fields) v[i] = zipped[i];
    }
    rfp_in_memory(v);
}

KERNEL RFP_INLINED void F(to_fields)(vint *v, int n_fields) {
    EACH(round, __builtin_ctz(n_fields)) {
        vint unzipped[4];
        EACH(i, n_fields / 2) F(unzip_fours)(v[2 * i], v[2 * i + 1], unzipped + i, unzipped + i + n_fields / 2);
        EACH(i, n_fields) v[i] = unzipped[i];
    }
}
