/* The definition of the vector layer, and the back end of any CPU that has no other.
 * Integers wrap. A mask has all ones or all zeros in each lane. */
#define VECTOR_FORM "plain"

typedef int32_t Register;
typedef struct { Register parts[LANES]; } Lanes;
#define EACH_PART(step) for (int part = 0; part < LANES; part++) { step }

/* Making and storing lanes. No address needs to be aligned beyond its own type. */

INLINED Lanes lanes_of(int32_t a, int32_t b, int32_t c, int32_t d, int32_t e, int32_t f, int32_t g,
                       int32_t h)
{
    return (Lanes){{a, b, c, d, e, f, g, h}};
}

LANEWISE(every, (int32_t value), , value)

/* From and to 8 integers or floats. */
INLINED Lanes load_lanes(const void *from)
{
    Lanes out;
    memcpy(&out, from, sizeof out);
    return out;
}

INLINED void store_lanes(void *to, Lanes a) { memcpy(to, &a, sizeof a); }

/* Four lanes from each address. */
LANEWISE(load_fours, (const int32_t *first, const int32_t *second), ,
         (part < 4 ? first : second)[part % 4])

/* Two floats, four times over. */
INLINED Lanes load_alternating(const float *two)
{
    Lanes out;
    EACH_PART(memcpy(&out.parts[part], two + part % 2, sizeof *two);)
    return out;
}

/* Unsigned little-endian words of 16 bits. */
LANEWISE(load_words, (const uint8_t *from), , from[2 * part] | from[2 * part + 1] << 8)

LANEWISE(look_up, (const int16_t *table, Lanes indices), , table[indices.parts[part]])

/* For lanes from 0 to 255. */
INLINED void store_bytes(uint8_t *to, Lanes a) { EACH_PART(to[part] = (uint8_t)a.parts[part];) }

/* Integers. */

BINARY(plus, (int32_t)((uint32_t)a + (uint32_t)b))
BINARY(minus, (int32_t)((uint32_t)a - (uint32_t)b))
BINARY(times, (int32_t)((uint32_t)a * (uint32_t)b))
BINARY(smaller, a < b ? a : b)
BINARY(larger, a > b ? a : b)
UNARY(absolute, (int32_t)(a < 0 ? 0u - (uint32_t)a : (uint32_t)a))
BINARY(bit_and, a & b)
BINARY(bit_or, a | b)
BINARY(bit_clear, a & ~b)

/* Every count of a shift is from 0 to 30. The last two have a count for each lane. */
SHIFT(shift_left, (int32_t)((uint32_t)a << n))
SHIFT(shift_right, a >> n)
SHIFT(shift_right_unsigned, (int32_t)((uint32_t)a >> n))
BINARY(shift_each_left, (int32_t)((uint32_t)a << b))
BINARY(shift_each_right, a >> b)

/* Masks. */

BINARY(equal, -(a == b))
BINARY(greater, -(a > b))
TERNARY(pick, a ? b : c)

/* Bit 4n is set if lane n of the mask is. The gaps leave room to add the flags up. */
INLINED uint32_t lane_flags(Lanes mask)
{
    uint32_t flags = 0;
    EACH_PART(flags |= (uint32_t)(mask.parts[part] & 1) << 4 * part;)
    return flags;
}

/* Across lanes. */

/* Whether any is not zero. */
INLINED int any_lane(Lanes a)
{
    int32_t bits = 0;
    EACH_PART(bits |= a.parts[part];)
    return bits != 0;
}

INLINED int32_t sum_lanes(Lanes a)
{
    uint32_t sum = 0;
    EACH_PART(sum += (uint32_t)a.parts[part];)
    return (int32_t)sum;
}

/* For indices from 0 to 7. */
LANEWISE(permute, (Lanes a, Lanes indices), , a.parts[indices.parts[part]])

/* a0 b0 a1 b1 a4 b4 a5 b5, and a2 b2 a3 b3 a6 b6 a7 b7. */
LANEWISE(zip_first, (Lanes a, Lanes b), , (part & 1 ? b : a).parts[(part & 4) + part % 4 / 2])
LANEWISE(zip_second, (Lanes a, Lanes b), , (part & 1 ? b : a).parts[(part & 4) + part % 4 / 2 + 2])

/* Floats, as the lanes' bits. None may be NaN or -0, on which CPUs disagree. */

INLINED float float_in(int32_t bits)
{
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

INLINED int32_t bits_in(float value)
{
    int32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

UNARY(to_floats, bits_in((float)a))
UNARY(truncated, (int32_t)float_in(a)) /* for floats that an integer can hold */
BINARY(float_plus, bits_in(float_in(a) + float_in(b)))
BINARY(float_minus, bits_in(float_in(a) - float_in(b)))
BINARY(float_times, bits_in(float_in(a) * float_in(b)))
BINARY(float_over, bits_in(float_in(a) / float_in(b)))
BINARY(float_smaller, float_in(a) < float_in(b) ? a : b)
BINARY(float_greater, -(float_in(a) > float_in(b)))

/* In every lane. */
INLINED Lanes smallest_float(Lanes a)
{
    Lanes smallest = a;
    EACH_PART(smallest = float_smaller(smallest, every(a.parts[part]));)
    return smallest;
}

/* Pairs: a lane as two signed numbers of 16 bits. Counted as 16, the low one comes first. */

INLINED int32_t pair_of(int32_t low, int32_t high)
{
    return (int32_t)((uint16_t)low | (uint32_t)high << 16);
}

INLINED int32_t half_of(int32_t pair, int high) { return high ? pair >> 16 : (int16_t)pair; }

INLINED int16_t saturated(int32_t value)
{
    return (int16_t)(value < INT16_MIN ? INT16_MIN : value > INT16_MAX ? INT16_MAX : value);
}

#define HALFWISE(name, expression)                                                                \
    INLINED int32_t name##_half(int32_t a, int32_t b) { return expression; }                      \
    BINARY(name, pair_of(name##_half((int16_t)a, (int16_t)b), name##_half(a >> 16, b >> 16)))

LANEWISE(load_pairs, (const int16_t *from), , pair_of(from[2 * part], from[2 * part + 1]))

INLINED void store_pairs(int16_t *to, Lanes a)
{
    for (int at = 0; at < 2 * LANES; at++)
        to[at] = (int16_t)half_of(a.parts[at / 2], at % 2);
}

BINARY(join_halves, pair_of(a, b >> 16)) /* the low one of a, and the high one of b */
HALFWISE(pairs_plus, saturated(a + b))
HALFWISE(pairs_smaller, a < b ? a : b)
HALFWISE(pairs_larger, a > b ? a : b)
HALFWISE(pairs_scaled, (a * b + 16384) >> 15) /* b is above -2^15 */

/* a0-a3 b0-b3 a4-a7 b4-b7, saturating. In this order no CPU has to cross between its halves. */
LANEWISE(narrow, (Lanes a, Lanes b),
         const int32_t *two = (part & 2 ? b.parts : a.parts) + (part & 4) + 2 * (part & 1),
         pair_of(saturated(two[0]), saturated(two[1])))

/* The 16 whole products, in the places that `narrow` takes from its first and its second lanes. */
#define WIDENED(name, offset)                                                                     \
    LANEWISE(name, (Lanes a, Lanes b), int at = (part & 4) + part % 4 / 2 + offset,               \
             half_of(a.parts[at], part & 1) * half_of(b.parts[at], part & 1))
WIDENED(first_products, 0)
WIDENED(second_products, 2)

/* Running sums of products. Each back end keeps them in the shape that suits it. */

/* For each lane, of both products of its pairs. */
typedef Lanes PairSums;
INLINED PairSums start_pair_sums(Lanes first) { return first; }
TERNARY(add_pair_products, (int32_t)((uint32_t)a + (uint32_t)((int16_t)b * (int16_t)c)
                                     + (uint32_t)((b >> 16) * (c >> 16))))
INLINED Lanes pair_totals(PairSums sums) { return sums; }

/* For each lane, in 64 bits. The totals are over 2^16, rounded, and wrapped to 32 bits. */
typedef struct { uint64_t sums[LANES]; } WideSums;
INLINED WideSums start_wide_sums(void) { return (WideSums){{0}}; }

INLINED WideSums add_wide_products(WideSums wide, Lanes a, int32_t factor)
{
    EACH_PART(wide.sums[part] += (uint64_t)((int64_t)a.parts[part] * factor);)
    return wide;
}

LANEWISE(wide_totals, (WideSums wide), , (int32_t)(uint32_t)((wide.sums[part] + 32768) >> 16))

/* Shorts: 8 signed numbers of 16 bits, for a filter that runs along one lead. */

typedef struct { int16_t values[8]; } Shorts;

INLINED Shorts load_shorts(const int16_t *from)
{
    Shorts out;
    memcpy(&out, from, sizeof out);
    return out;
}

INLINED void store_shorts(int16_t *to, Shorts a) { memcpy(to, &a, sizeof a); }

/* Drops the first, and appends another. */
INLINED Shorts shorts_with(Shorts a, int16_t last)
{
    memmove(a.values, a.values + 1, 7 * sizeof last);
    a.values[7] = last;
    return a;
}

/* a + round(b * gain / 2^17), saturating. */
INLINED Shorts shorts_plus_scaled(Shorts a, Shorts b, int16_t gain)
{
    for (int at = 0; at < 8; at++)
        a.values[at] = saturated(a.values[at] + ((b.values[at] * gain + 65536) >> 17));
    return a;
}

/* One running sum of all products. */
typedef uint32_t Dot;
INLINED Dot start_dot(void) { return 0; }

INLINED Dot add_dot(Dot sum, Shorts a, Shorts b)
{
    for (int at = 0; at < 8; at++)
        sum += (uint32_t)(a.values[at] * b.values[at]);
    return sum;
}

INLINED int32_t dot_total(Dot sum) { return (int32_t)sum; }
