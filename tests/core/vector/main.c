/* Runs each form of the vector layer that this CPU can, and compares it with the plain one. */
#include <stdio.h>

#include "report.h"
#ifdef WITH_avx2
#include "vector/cpu.h"
#endif

void check_plain(Report *), check_sse4(Report *), check_avx2(Report *), check_neon(Report *);

static Report plain, other;

static int faults_of(void (*check)(Report *), Report *report)
{
    int faults = 0;
    check(report);
    for (int at = 0; at < report->count; at++)
        if (report->checks[at].differs || report->checks[at].digest != plain.checks[at].digest) {
            printf("%s: %s is wrong\n", report->form, report->checks[at].name);
            faults++;
        }
    printf("%s: %d passed, %d failed\n", report->form, report->count - faults, faults);
    return faults;
}

int main(void)
{
    int faults = faults_of(check_plain, &plain);
#ifdef WITH_sse4
    faults += runs_sse4() ? faults_of(check_sse4, &other) : 0;
#endif
#ifdef WITH_avx2
    faults += runs_avx2() ? faults_of(check_avx2, &other) : 0;
#endif
#ifdef WITH_neon
    faults += faults_of(check_neon, &other);
#endif
    return faults != 0;
}
