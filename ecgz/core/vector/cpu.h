/* Which forms of the vector layer an x86-64 CPU can run. It asks the CPU itself, since the
 * compilers' own ways of asking need run-time libraries that Windows and macOS may not link. */
#ifndef ECGZ_CPU_H
#define ECGZ_CPU_H

#include <stdint.h>

typedef struct { uint32_t eax, ebx, ecx, edx; } CpuAnswer;

#if defined(_MSC_VER) && !defined(__clang__)
#include <intrin.h>

static CpuAnswer ask_cpu(uint32_t leaf)
{
    int answer[4];
    __cpuidex(answer, (int)leaf, 0);
    return (CpuAnswer){answer[0], answer[1], answer[2], answer[3]};
}

static uint32_t saved_registers(void) { return (uint32_t)_xgetbv(0); }
#else
static CpuAnswer ask_cpu(uint32_t leaf)
{
    CpuAnswer answer;
    __asm__("cpuid"
            : "=a"(answer.eax), "=b"(answer.ebx), "=c"(answer.ecx), "=d"(answer.edx)
            : "a"(leaf), "c"(0));
    return answer;
}

static uint32_t saved_registers(void)
{
    uint32_t low, high;
    __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return low;
}
#endif

static int has_all(uint32_t bits, uint32_t wanted) { return (bits & wanted) == wanted; }

static inline int runs_sse4(void)
{
    enum { SSSE3 = 1 << 9, SSE4_1 = 1 << 19 };
    return has_all(ask_cpu(1).ecx, SSSE3 | SSE4_1);
}

/* With what compilers take to come with AVX2, and a system that saves the wide registers. */
static inline int runs_avx2(void)
{
    enum { FMA = 1 << 12, OSXSAVE = 1 << 27, AVX = 1 << 28 };
    enum { XMM = 1 << 1, YMM = 1 << 2 };
    enum { BMI1 = 1 << 3, AVX2 = 1 << 5, BMI2 = 1 << 8 };
    return ask_cpu(0).eax >= 7 && has_all(ask_cpu(1).ecx, FMA | OSXSAVE | AVX)
           && has_all(saved_registers(), XMM | YMM) && has_all(ask_cpu(7).ebx, BMI1 | AVX2 | BMI2);
}

#endif
