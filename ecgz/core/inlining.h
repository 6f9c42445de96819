/* Makes `cdef inline` an order and not a hint, in the kernel that includes this. Each compiler gives
 * up at a different size, and a call that is left in a model's loop keeps its state in memory. */
#include "vector.h"

#undef CYTHON_INLINE
#define CYTHON_INLINE ALWAYS_INLINE
