/* What form.c finds out about one back end, for main.c to judge. */
#include <stdint.h>

enum { MOST_CHECKS = 128 };

typedef struct {
    const char *form;
    int count;
    struct {
        const char *name;
        uint64_t digest; /* of every result, which must be the same in every form */
        int differs;     /* from its definition in plain C */
    } checks[MOST_CHECKS];
} Report;
