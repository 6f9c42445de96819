/* What avx2.h and sse4.h share. MM(name) is an intrinsic at the width of a `Register`, and
 * WHOLE(name) one of those that have the width in their names. */

#define ON_FLOATS(name, a, b) WHOLE(castps)(MM(name)(AS_FLOATS(a), AS_FLOATS(b)))

LANEWISE(every, (int32_t value), , MM(set1_epi32)(value))
LANEWISE(load_lanes, (const void *from), , WHOLE(loadu)((const Register *)from + part))

INLINED void store_lanes(void *to, Lanes a)
{
    EACH_PART(WHOLE(storeu)((Register *)to + part, a.parts[part]);)
}

LANEWISE(load_alternating, (const float *two), int64_t both; memcpy(&both, two, sizeof both),
         MM(set1_epi64x)(both))

BINARY(plus, MM(add_epi32)(a, b))
BINARY(minus, MM(sub_epi32)(a, b))
BINARY(times, MM(mullo_epi32)(a, b))
BINARY(smaller, MM(min_epi32)(a, b))
BINARY(larger, MM(max_epi32)(a, b))
UNARY(absolute, MM(abs_epi32)(a))
BINARY(bit_and, WHOLE(and)(a, b))
BINARY(bit_or, WHOLE(or)(a, b))
BINARY(bit_clear, WHOLE(andnot)(b, a))
SHIFT(shift_left, MM(slli_epi32)(a, n))
SHIFT(shift_right, MM(srai_epi32)(a, n))
SHIFT(shift_right_unsigned, MM(srli_epi32)(a, n))

BINARY(equal, MM(cmpeq_epi32)(a, b))
BINARY(greater, MM(cmpgt_epi32)(a, b))
TERNARY(pick, WHOLE(castps)(MM(blendv_ps)(AS_FLOATS(c), AS_FLOATS(b), AS_FLOATS(a))))

INLINED uint32_t lane_flags(Lanes mask)
{
    uint32_t flags = 0;
    EACH_PART(flags |= (uint32_t)MM(movemask_epi8)(mask.parts[part]) << 16 * part;)
    return flags & 0x11111111u;
}

BINARY(zip_first, MM(unpacklo_epi32)(a, b))
BINARY(zip_second, MM(unpackhi_epi32)(a, b))

UNARY(to_floats, WHOLE(castps)(MM(cvtepi32_ps)(a)))
UNARY(truncated, MM(cvttps_epi32)(AS_FLOATS(a)))
BINARY(float_plus, ON_FLOATS(add_ps, a, b))
BINARY(float_minus, ON_FLOATS(sub_ps, a, b))
BINARY(float_times, ON_FLOATS(mul_ps, a, b))
BINARY(float_over, ON_FLOATS(div_ps, a, b))
BINARY(float_smaller, ON_FLOATS(min_ps, a, b))

INLINED Register smallest_of_four(Register a)
{
    a = ON_FLOATS(min_ps, a, MM(shuffle_epi32)(a, 0xB1));
    return ON_FLOATS(min_ps, a, MM(shuffle_epi32)(a, 0x4E));
}

INLINED Lanes load_pairs(const int16_t *from) { return load_lanes(from); }
INLINED void store_pairs(int16_t *to, Lanes a) { store_lanes(to, a); }
BINARY(join_halves, MM(blend_epi16)(a, b, 0xAA))
BINARY(pairs_plus, MM(adds_epi16)(a, b))
BINARY(pairs_smaller, MM(min_epi16)(a, b))
BINARY(pairs_larger, MM(max_epi16)(a, b))
BINARY(pairs_scaled, MM(mulhrs_epi16)(a, b))
BINARY(narrow, MM(packs_epi32)(a, b))
BINARY(first_products, MM(unpacklo_epi16)(MM(mullo_epi16)(a, b), MM(mulhi_epi16)(a, b)))
BINARY(second_products, MM(unpackhi_epi16)(MM(mullo_epi16)(a, b), MM(mulhi_epi16)(a, b)))

typedef Lanes PairSums;
INLINED PairSums start_pair_sums(Lanes first) { return first; }
TERNARY(add_pair_products, MM(add_epi32)(a, MM(madd_epi16)(b, c)))
INLINED Lanes pair_totals(PairSums sums) { return sums; }

/* x86 makes 64-bit products of the even lanes only, so the odd ones are moved to their place. */
typedef struct { Lanes even, odd; } WideSums;
UNARY(odd_lanes, WHOLE(castps)(MM(movehdup_ps)(AS_FLOATS(a))))
TERNARY(add_even_products, MM(add_epi64)(a, MM(mul_epi32)(b, c)))

INLINED WideSums start_wide_sums(void)
{
    WideSums wide;
    EACH_PART(wide.even.parts[part] = wide.odd.parts[part] = MM(set1_epi64x)(32768);)
    return wide;
}

INLINED WideSums add_wide_products(WideSums wide, Lanes a, int32_t factor)
{
    wide.even = add_even_products(wide.even, a, every(factor));
    wide.odd = add_even_products(wide.odd, odd_lanes(a), every(factor));
    return wide;
}

LANEWISE(wide_totals, (WideSums wide), ,
         MM(blend_epi16)(MM(srli_epi64)(wide.even.parts[part], 16),
                        MM(slli_epi64)(wide.odd.parts[part], 16), 0xCC))

typedef __m128i Shorts;
INLINED Shorts load_shorts(const int16_t *from) { return _mm_loadu_si128((const __m128i *)from); }
INLINED void store_shorts(int16_t *to, Shorts a) { _mm_storeu_si128((__m128i *)to, a); }

INLINED Shorts shorts_with(Shorts a, int16_t last)
{
    return _mm_insert_epi16(_mm_srli_si128(a, 2), last, 7);
}

INLINED Shorts shorts_plus_scaled(Shorts a, Shorts b, int16_t gain)
{
    __m128i doubled = _mm_mulhi_epi16(b, _mm_set1_epi16(gain));
    return _mm_adds_epi16(a, _mm_srai_epi16(_mm_add_epi16(doubled, _mm_set1_epi16(1)), 1));
}

typedef __m128i Dot;
INLINED Dot start_dot(void) { return _mm_setzero_si128(); }
INLINED Dot add_dot(Dot sum, Shorts a, Shorts b) { return _mm_add_epi32(sum, _mm_madd_epi16(a, b)); }

INLINED int32_t dot_total(Dot sum)
{
    sum = _mm_add_epi32(sum, _mm_shuffle_epi32(sum, 0x4E));
    return _mm_cvtsi128_si32(_mm_add_epi32(sum, _mm_shuffle_epi32(sum, 0xB1)));
}

/* The gather instruction is slower than this on many CPUs, and so is taking each index out of its
 * register, which a compiler would do if they were not volatile. */
INLINED Shorts looked_up(const int16_t *table, Lanes indices)
{
    uint32_t stored[LANES];
    store_lanes(stored, indices);
    const volatile uint32_t *at = stored;
    return _mm_setr_epi16(table[at[0]], table[at[1]], table[at[2]], table[at[3]], table[at[4]],
                          table[at[5]], table[at[6]], table[at[7]]);
}

INLINED void store_as_bytes(uint8_t *to, __m128i first, __m128i second)
{
    Shorts shorts = _mm_packs_epi32(first, second);
    _mm_storel_epi64((__m128i *)to, _mm_packus_epi16(shorts, shorts));
}
