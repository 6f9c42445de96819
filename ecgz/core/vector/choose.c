/* The entry point of a kernel that setup.py has compiled in several forms. ENTRY is the name that
 * Python looks for, and each form's own entry point was renamed to start_FORM. */
#include <Python.h>

#include "cpu.h"

PyMODINIT_FUNC start_avx2(void);
PyMODINIT_FUNC start_sse4(void);
PyMODINIT_FUNC start_plain(void);

PyMODINIT_FUNC ENTRY(void)
{
#ifdef WITH_avx2
    if (runs_avx2())
        return start_avx2();
#endif
#ifdef WITH_sse4
    if (runs_sse4())
        return start_sse4();
#endif
    return start_plain();
}
