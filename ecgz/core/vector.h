/* The vector layer: operations on 8 lanes of 32 bits, over which each vector kernel is written
 * once. vector/plain.h defines every operation, and the other back ends give the same bits.
 *
 * The compiler's flags choose the back end. On x86-64, setup.py compiles a kernel once for each,
 * and vector/choose.c picks one when the kernel is imported. So a `Lanes` has no fixed alignment:
 * keep it on the stack, and use arrays in whatever is allocated or is shared between kernels. */
#ifndef ECGZ_VECTOR_H
#define ECGZ_VECTOR_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define LANES 8

/* A call would cost more than the operation, and would pass its vectors through memory. */
#if defined(_MSC_VER)
#define ALWAYS_INLINE __forceinline
#elif defined(__OPTIMIZE__)
#define ALWAYS_INLINE inline __attribute__((always_inline))
#else
#define ALWAYS_INLINE inline
#endif
#define INLINED static ALWAYS_INLINE

/* Most operations work on each register of a `Lanes` by itself. A back end says what a `Register`
 * is and how to visit EACH_PART, and then gives such an operation as an expression in a, b, c or n. */
#define LANEWISE(name, parameters, operands, expression)                                          \
    INLINED Lanes name parameters                                                                 \
    {                                                                                             \
        Lanes out;                                                                                \
        EACH_PART(operands; out.parts[part] = expression;)                                        \
        return out;                                                                               \
    }
#define OPERAND(name) Register name = name##_lanes.parts[part]
#define UNARY(name, expression) LANEWISE(name, (Lanes a_lanes), OPERAND(a), expression)
#define SHIFT(name, expression) LANEWISE(name, (Lanes a_lanes, int n), OPERAND(a), expression)
#define BINARY(name, expression)                                                                  \
    LANEWISE(name, (Lanes a_lanes, Lanes b_lanes), OPERAND(a); OPERAND(b), expression)
#define TERNARY(name, expression)                                                                 \
    LANEWISE(name, (Lanes a_lanes, Lanes b_lanes, Lanes c_lanes),                                 \
             OPERAND(a); OPERAND(b); OPERAND(c), expression)

/* A loop would leave it to the compiler to see that both parts can stay in registers. */
#define BOTH_PARTS(step) { enum { part = 0 }; step } { enum { part = 1 }; step }

#if defined(ECGZ_NO_SIMD)
#include "vector/plain.h"
#elif defined(__AVX2__) && !defined(ECGZ_NO_AVX2)
#include "vector/avx2.h"
#elif defined(__SSE4_1__) || defined(ECGZ_SSE4) /* MSVC has no flag for it, and needs none */
#include "vector/sse4.h"
#elif defined(__AARCH64EL__)
#include "vector/neon.h"
#else
#include "vector/plain.h"
#endif

/* What follows from those operations, whatever the back end. */

INLINED Lanes clamped(Lanes a, int32_t low, int32_t high)
{
    return smaller(larger(a, every(low)), every(high));
}

INLINED Lanes lane_numbers(void) { return lanes_of(0, 1, 2, 3, 4, 5, 6, 7); }

INLINED Lanes every_float(float value)
{
    int32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return every(bits);
}

/* The halves of each pair, with their signs. */
INLINED Lanes low_halves(Lanes pairs) { return shift_right(shift_left(pairs, 16), 16); }
INLINED Lanes high_halves(Lanes pairs) { return shift_right(pairs, 16); }

/* Pairs of the low 16 bits of each. */
INLINED Lanes paired(Lanes low, Lanes high) { return join_halves(low, shift_left(high, 16)); }

INLINED Lanes every_pair(int16_t low, int16_t high)
{
    return every((int32_t)((uint16_t)low | (uint32_t)high << 16));
}

#endif
