# What kernels can call of network.h, where each function is described.

from libc.stdint cimport int16_t, int32_t

from ecgz.core.vector cimport Lanes


cdef extern from "network.h" nogil:
    enum:
        NEURONS
        MAGNITUDE_CAP

    ctypedef struct PairWeights:
        int16_t weights[NEURONS][2]

    ctypedef struct Sums:
        pass

    ctypedef Lanes Layer

    ctypedef struct Neuron:
        int32_t fine[NEURONS]
        int16_t coarse[NEURONS]

    ctypedef struct SignEvidence:
        const int32_t *own
        int32_t own_weight
        const int32_t *parent
        int32_t first_child_weight
        int32_t second_child_weight
        int32_t above
        int32_t above_if_followed
        int32_t above_if_parent_followed
        int32_t continued

    int32_t capped(int32_t value)
    Layer sign_inputs(const SignEvidence *evidence)
    int wide_place(int neuron)
    Sums no_sums()
    Sums add_inputs(Sums sums, const PairWeights *pair, int16_t first, int16_t second)
    Layer rectified(Sums sums)
    int32_t weigh(const Neuron *neuron, Layer inputs)
    void teach(Neuron *neuron, Layer inputs, int16_t gain)
