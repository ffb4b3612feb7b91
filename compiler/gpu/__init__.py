"""The plan as GPU kernels, and the steps in which a host launches them.

One kernel of a plan is a few launches, named `kernelN_ROLE`. Every grid strides over its work.

map, gather     element-wise, on vectors: a thread for each position (`vectors`)
entries         element-wise, on matrices: a thread for each entry (`matrices`)
pull            a vector product, or a reduction by row. A thread takes a short row, and its warp shares a long one
push, scatter   the same from a sparse vector, and `w(I) ⊕= x`. Terms are added atomically (`sinks`)
dot             a masked product: for each entry of the mask, walk the shorter row and search the longer
hash            any other matrix product: count, then compute, with a hash table for each warp (`hashing`)
terms           a product that is only reduced, whose terms go straight to the sum
lengths, rows   picked rows, Kronecker products and fills: the rows' lengths, a scan, then a thread for each entry

A sparse result is flagged, scanned and compacted. Transposition and `topk` sort within each row (`routines`).
"""
