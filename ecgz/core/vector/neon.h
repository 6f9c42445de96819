/* The vector layer for 64-bit ARM: two registers of 128 bits. plain.h describes each operation. */
#include <arm_neon.h>

#define VECTOR_FORM "neon"

typedef int32x4_t Register;
typedef struct { Register parts[2]; } Lanes;
#define EACH_PART BOTH_PARTS

/* A cast from one vector to another keeps the bits. */
#define AS_FLOATS(a) ((float32x4_t)(a))
#define AS_SHORTS(a) ((int16x8_t)(a))
#define AS_UNSIGNED(a) ((uint32x4_t)(a))
#define ON_FLOATS(intrinsic, a, b) ((Register)intrinsic(AS_FLOATS(a), AS_FLOATS(b)))
#define ON_SHORTS(intrinsic, a, b) ((Register)intrinsic(AS_SHORTS(a), AS_SHORTS(b)))
#define FIRST_FOUR(a) vget_low_s16(AS_SHORTS(a))

INLINED Lanes lanes_of(int32_t a, int32_t b, int32_t c, int32_t d, int32_t e, int32_t f, int32_t g,
                       int32_t h)
{
    return (Lanes){{{a, b, c, d}, {e, f, g, h}}};
}

LANEWISE(every, (int32_t value), , vdupq_n_s32(value))
LANEWISE(load_lanes, (const void *from), , (Register)vld1q_u8((const uint8_t *)from + 16 * part))

INLINED void store_lanes(void *to, Lanes a)
{
    EACH_PART(vst1q_u8((uint8_t *)to + 16 * part, (uint8x16_t)a.parts[part]);)
}

LANEWISE(load_fours, (const int32_t *first, const int32_t *second), ,
         vld1q_s32(part ? second : first))
LANEWISE(load_alternating, (const float *two), , (Register)vcombine_f32(vld1_f32(two), vld1_f32(two)))
LANEWISE(load_words, (const uint8_t *from), ,
         (Register)vmovl_u16((uint16x4_t)vld1_u8(from + 8 * part)))

INLINED Register look_up_four(const int16_t *table, uint32x4_t at)
{
    return vmovl_s16((int16x4_t){table[at[0]], table[at[1]], table[at[2]], table[at[3]]});
}
LANEWISE(look_up, (const int16_t *table, Lanes indices), ,
         look_up_four(table, AS_UNSIGNED(indices.parts[part])))

INLINED void store_bytes(uint8_t *to, Lanes a)
{
    vst1_u8(to, vmovn_u16((uint16x8_t)ON_SHORTS(vuzp1q_s16, a.parts[0], a.parts[1])));
}

BINARY(plus, (Register)(AS_UNSIGNED(a) + AS_UNSIGNED(b)))
BINARY(minus, (Register)(AS_UNSIGNED(a) - AS_UNSIGNED(b)))
BINARY(times, (Register)(AS_UNSIGNED(a) * AS_UNSIGNED(b)))
BINARY(smaller, vminq_s32(a, b))
BINARY(larger, vmaxq_s32(a, b))
UNARY(absolute, vabsq_s32(a))
BINARY(bit_and, a & b)
BINARY(bit_or, a | b)
BINARY(bit_clear, a & ~b)
SHIFT(shift_left, (Register)(AS_UNSIGNED(a) << n))
SHIFT(shift_right, a >> n)
SHIFT(shift_right_unsigned, (Register)(AS_UNSIGNED(a) >> n))
BINARY(shift_each_left, vshlq_s32(a, b))
BINARY(shift_each_right, vshlq_s32(a, -b))

BINARY(equal, (Register)vceqq_s32(a, b))
BINARY(greater, (Register)vcgtq_s32(a, b))
TERNARY(pick, vbslq_s32(AS_UNSIGNED(a), b, c))

INLINED int any_lane(Lanes a) { return vmaxvq_u32(AS_UNSIGNED(a.parts[0] | a.parts[1])) != 0; }

INLINED int32_t sum_lanes(Lanes a)
{
    return (int32_t)vaddvq_u32(AS_UNSIGNED(a.parts[0]) + AS_UNSIGNED(a.parts[1]));
}

INLINED uint32_t lane_flags(Lanes mask)
{
    Lanes flags = lanes_of(1, 1 << 4, 1 << 8, 1 << 12, 1 << 16, 1 << 20, 1 << 24, 1 << 28);
    return (uint32_t)sum_lanes(bit_and(mask, flags));
}

INLINED Lanes permute(Lanes a, Lanes indices)
{
    uint8x16x2_t table = {{(uint8x16_t)a.parts[0], (uint8x16_t)a.parts[1]}};
    Lanes bytes = plus(times(indices, every(0x04040404)), every(0x03020100)), out;
    EACH_PART(out.parts[part] = (Register)vqtbl2q_u8(table, (uint8x16_t)bytes.parts[part]);)
    return out;
}

BINARY(zip_first, vzip1q_s32(a, b))
BINARY(zip_second, vzip2q_s32(a, b))

UNARY(to_floats, (Register)vcvtq_f32_s32(a))
UNARY(truncated, vcvtq_s32_f32(AS_FLOATS(a)))
BINARY(float_plus, ON_FLOATS(vaddq_f32, a, b))
BINARY(float_minus, ON_FLOATS(vsubq_f32, a, b))
BINARY(float_times, ON_FLOATS(vmulq_f32, a, b))
BINARY(float_over, ON_FLOATS(vdivq_f32, a, b))
BINARY(float_smaller, ON_FLOATS(vminq_f32, a, b))
BINARY(float_greater, ON_FLOATS(vcgtq_f32, a, b))
LANEWISE(smallest_float, (Lanes a), ,
         (Register)vdupq_n_f32(vminvq_f32(AS_FLOATS(ON_FLOATS(vminq_f32, a.parts[0], a.parts[1])))))

INLINED Lanes load_pairs(const int16_t *from) { return load_lanes(from); }
INLINED void store_pairs(int16_t *to, Lanes a) { store_lanes(to, a); }
BINARY(join_halves, vbslq_s32(vdupq_n_u32(0xFFFF), a, b))
BINARY(pairs_plus, ON_SHORTS(vqaddq_s16, a, b))
BINARY(pairs_smaller, ON_SHORTS(vminq_s16, a, b))
BINARY(pairs_larger, ON_SHORTS(vmaxq_s16, a, b))
BINARY(pairs_scaled, ON_SHORTS(vqrdmulhq_s16, a, b))
BINARY(narrow, (Register)vqmovn_high_s32(vqmovn_s32(a), b))
BINARY(first_products, vmull_s16(FIRST_FOUR(a), FIRST_FOUR(b)))
BINARY(second_products, ON_SHORTS(vmull_high_s16, a, b))

/* NEON adds each product to a sum of its own, so a pair's two are brought together only at the end. */
typedef struct { Lanes first, second; } PairSums;
TERNARY(add_first_products, vmlal_s16(a, FIRST_FOUR(b), FIRST_FOUR(c)))
TERNARY(add_second_products, vmlal_high_s16(a, AS_SHORTS(b), AS_SHORTS(c)))

INLINED PairSums start_pair_sums(Lanes first)
{
    return (PairSums){zip_first(first, every(0)), zip_second(first, every(0))};
}

INLINED PairSums add_pair_products(PairSums sums, Lanes a, Lanes b)
{
    return (PairSums){add_first_products(sums.first, a, b), add_second_products(sums.second, a, b)};
}

LANEWISE(pair_totals, (PairSums sums), , vpaddq_s32(sums.first.parts[part], sums.second.parts[part]))

typedef struct { int64x2_t first[2], second[2]; } WideSums;
INLINED WideSums start_wide_sums(void) { return (WideSums){{{0}}, {{0}}}; }

INLINED WideSums add_wide_products(WideSums wide, Lanes a, int32_t factor)
{
    EACH_PART(wide.first[part] = vmlal_n_s32(wide.first[part], vget_low_s32(a.parts[part]), factor);
              wide.second[part] = vmlal_high_n_s32(wide.second[part], a.parts[part], factor);)
    return wide;
}

LANEWISE(wide_totals, (WideSums wide), ,
         vrshrn_high_n_s64(vrshrn_n_s64(wide.first[part], 16), wide.second[part], 16))

typedef int16x8_t Shorts;
INLINED Shorts load_shorts(const int16_t *from) { return vld1q_s16(from); }
INLINED void store_shorts(int16_t *to, Shorts a) { vst1q_s16(to, a); }
INLINED Shorts shorts_with(Shorts a, int16_t last) { return vextq_s16(a, vdupq_n_s16(last), 1); }

INLINED Shorts shorts_plus_scaled(Shorts a, Shorts b, int16_t gain)
{
    return vqaddq_s16(a, vrshrq_n_s16(vqdmulhq_n_s16(b, gain), 2));
}

typedef int32x4_t Dot;
INLINED Dot start_dot(void) { return vdupq_n_s32(0); }

INLINED Dot add_dot(Dot sum, Shorts a, Shorts b)
{
    return vmlal_high_s16(vmlal_s16(sum, vget_low_s16(a), vget_low_s16(b)), a, b);
}

INLINED int32_t dot_total(Dot sum) { return vaddvq_s32(sum); }
