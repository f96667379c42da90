/* Turns a vector for each of 2, 4, 8 or 16 fields into a record for each lane, and back. */

KERNEL RFP_INLINED void F(to_records)(vint *v, int n_fields) {
    EACH(round, __builtin_ctz(n_fields)) {
        vint zipped[16];
        EACH(i, n_fields / 2) F(zip)(v[i], v[i + n_fields / 2], zipped + 2 * i, zipped + 2 * i + 1);
        EACH(i, n_fields) v[i] = zipped[i];
    }
    rfp_in_memory(v);
}

KERNEL RFP_INLINED void F(to_fields)(vint *v, int n_fields) {
    EACH(round, __builtin_ctz(n_fields)) {
        vint unzipped[16];
        EACH(i, n_fields / 2) F(unzip)(v[2 * i], v[2 * i + 1], unzipped + i, unzipped + i + n_fields / 2);
        EACH(i, n_fields) v[i] = unzipped[i];
    }
}
