/* The vector layer for AVX2: all lanes in one register. plain.h describes each operation. */
#include <immintrin.h>

#define VECTOR_FORM "avx2"

typedef __m256i Register;
typedef struct { Register parts[1]; } Lanes;
#define EACH_PART(step) { enum { part = 0 }; step }

#define MM(name) _mm256_##name
#define WHOLE(name) _mm256_##name##_si256
#define AS_FLOATS _mm256_castsi256_ps
#include "x86.h"

#define FIRST_FOUR(a) _mm256_castsi256_si128(a.parts[0])
#define SECOND_FOUR(a) _mm256_extracti128_si256(a.parts[0], 1)

LANEWISE(lanes_of,
         (int32_t a, int32_t b, int32_t c, int32_t d, int32_t e, int32_t f, int32_t g, int32_t h), ,
         _mm256_setr_epi32(a, b, c, d, e, f, g, h))
LANEWISE(load_fours, (const int32_t *first, const int32_t *second), ,
         _mm256_inserti128_si256(_mm256_castsi128_si256(_mm_loadu_si128((const __m128i *)first)),
                                 _mm_loadu_si128((const __m128i *)second), 1))
LANEWISE(load_words, (const uint8_t *from), ,
         _mm256_cvtepu16_epi32(_mm_loadu_si128((const __m128i *)from)))
LANEWISE(look_up, (const int16_t *table, Lanes indices), ,
         _mm256_cvtepi16_epi32(looked_up(table, indices)))
INLINED void store_bytes(uint8_t *to, Lanes a) { store_as_bytes(to, FIRST_FOUR(a), SECOND_FOUR(a)); }

BINARY(shift_each_left, _mm256_sllv_epi32(a, b))
BINARY(shift_each_right, _mm256_srav_epi32(a, b))

INLINED int any_lane(Lanes a) { return !_mm256_testz_si256(a.parts[0], a.parts[0]); }
INLINED int32_t sum_lanes(Lanes a) { return dot_total(_mm_add_epi32(FIRST_FOUR(a), SECOND_FOUR(a))); }
BINARY(permute, _mm256_permutevar8x32_epi32(a, b))

BINARY(float_greater, _mm256_castps_si256(_mm256_cmp_ps(AS_FLOATS(b), AS_FLOATS(a), _CMP_LT_OQ)))
UNARY(smallest_float, smallest_of_four(ON_FLOATS(min_ps, a, _mm256_permute2x128_si256(a, a, 1))))
