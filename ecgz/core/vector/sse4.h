/* The vector layer for x86 without AVX2: two registers of 128 bits, and nothing newer than SSE4.1.
 * plain.h describes each operation. */
#include <smmintrin.h>

#define VECTOR_FORM "sse4"

typedef __m128i Register;
typedef struct { Register parts[2]; } Lanes;
#define EACH_PART BOTH_PARTS

#define MM(name) _mm_##name
#define WHOLE(name) _mm_##name##_si128
#define AS_FLOATS _mm_castsi128_ps
#include "x86.h"

LANEWISE(lanes_of,
         (int32_t a, int32_t b, int32_t c, int32_t d, int32_t e, int32_t f, int32_t g, int32_t h), ,
         part ? _mm_setr_epi32(e, f, g, h) : _mm_setr_epi32(a, b, c, d))
LANEWISE(load_fours, (const int32_t *first, const int32_t *second), ,
         _mm_loadu_si128((const __m128i *)(part ? second : first)))
LANEWISE(load_words, (const uint8_t *from), ,
         _mm_cvtepu16_epi32(_mm_loadl_epi64((const __m128i *)(from + 8 * part))))

INLINED Lanes look_up(const int16_t *table, Lanes indices)
{
    Shorts found = looked_up(table, indices);
    return (Lanes){{_mm_cvtepi16_epi32(found), _mm_cvtepi16_epi32(_mm_srli_si128(found, 8))}};
}

INLINED void store_bytes(uint8_t *to, Lanes a) { store_as_bytes(to, a.parts[0], a.parts[1]); }

/* SSE shifts all lanes alike. A float with the count as its exponent is the factor to use instead. */
INLINED Lanes shift_each_left(Lanes a, Lanes counts)
{
    return times(a, truncated(shift_left(plus(counts, every(127)), 23)));
}

/* Shifts by each of the four counts, and keeps one lane of each result. */
INLINED Register shift_four_right(Register a, Register counts)
{
    Register first_two = _mm_cvtepu32_epi64(counts);
    Register last_two = _mm_unpackhi_epi32(counts, _mm_setzero_si128());
    Register first = _mm_blend_epi16(_mm_sra_epi32(a, first_two),
                                     _mm_sra_epi32(a, _mm_srli_si128(first_two, 8)), 0x0C);
    Register last = _mm_blend_epi16(_mm_sra_epi32(a, last_two),
                                    _mm_sra_epi32(a, _mm_srli_si128(last_two, 8)), 0xC0);
    return _mm_blend_epi16(first, last, 0xF0);
}
BINARY(shift_each_right, shift_four_right(a, b))

INLINED int any_lane(Lanes a)
{
    Register either = _mm_or_si128(a.parts[0], a.parts[1]);
    return !_mm_testz_si128(either, either);
}

INLINED int32_t sum_lanes(Lanes a) { return dot_total(_mm_add_epi32(a.parts[0], a.parts[1])); }

/* A byte's index gives zero if its top bit is set. Counted from 0x70, those of the second register
 * have it set, and flipping it swaps the registers' roles. */
LANEWISE(permute, (Lanes a, Lanes indices),
         Register bytes = plus(times(indices, every(0x04040404)), every(0x73727170)).parts[part],
         _mm_or_si128(_mm_shuffle_epi8(a.parts[0], bytes),
                      _mm_shuffle_epi8(a.parts[1], _mm_xor_si128(bytes, _mm_set1_epi8(-128)))))

BINARY(float_greater, ON_FLOATS(cmplt_ps, b, a))

INLINED Lanes smallest_float(Lanes a)
{
    Register smallest = smallest_of_four(ON_FLOATS(min_ps, a.parts[0], a.parts[1]));
    return (Lanes){{smallest, smallest}};
}
