# What the march and the sweep share.


cdef class Block:
    """Memory for doubles or pointers, aligned to a cache line, and quicker to get than an array."""

    cdef void *memory
    cdef double *start

    def __dealloc__(self):
        free(self.memory)


cdef Block new_block(ptrdiff_t size, ptrdiff_t filled=-1, double filler=1):
    """The first `filled` entries, by default all, are set to the `filler`.

    On ones, lanes past the end of a row raise no flag and lose no time.
    """
    cdef Block block = Block.__new__(Block)
    block.memory = malloc(size * sizeof(double) + 64)
    if block.memory == NULL:
        raise MemoryError
    block.start = <double *>((<size_t>block.memory + 63) & ~<size_t>63)
    fill(block.start, size if filled < 0 else filled, filler)
    return block


cdef inline ptrdiff_t parts_of(ptrdiff_t count, ptrdiff_t size) noexcept nogil:
    """How many of this size hold so many."""
    return (count + size - 1) // size


cdef inline ptrdiff_t *indices(Block block) noexcept nogil:
    return <ptrdiff_t *>block.start


cdef inline void fill(double *to, ptrdiff_t count, double filler) noexcept nogil:
    cdef ptrdiff_t i
    for i in range(count):
        to[i] = filler


cdef Block padded(const double[:, :] terms, ptrdiff_t direction):
    """Rows of terms, forward or backward, with their ends repeated for lanes that lie outside."""
    cdef ptrdiff_t length = terms.shape[1], row
    cdef Block block = new_block(terms.shape[0] * (length + PADDING), 0)
    cdef double *to = block.start
    for row in range(terms.shape[0]):
        copy_edge(
            to, &terms[row, 0 if direction > 0 else length - 1], direction * terms.strides[1], length
        )
        fill(to + length, PADDING, to[length - 1])
        if row:
            fill(to - PADDING // 2, PADDING // 2, to[0])
        to += length + PADDING
    return block


cdef Block constants_of(kernel):
    cdef Block block = new_block(len(kernel.constants))
    cdef ptrdiff_t place = 0
    for value in kernel.constants:
        block.start[place] = value
        place += 1
    return block


cdef inline void copy_edge(
    double *to, const double *edge, ptrdiff_t byte_stride, ptrdiff_t count
) noexcept nogil:
    cdef ptrdiff_t i
    if byte_stride == 8:
        memcpy(to, edge, count * sizeof(double))
    else:
        for i in range(count):
            to[i] = edge[i * (byte_stride // 8)]


cdef class Job:
    """Work that any number of threads share by calling `work`. `done` counts up to `total`."""

    cdef const loops_t *loops
    cdef ptrdiff_t next_task, cancelled
    cdef Block progress  # of each task
    cdef object kernels  # they own the code that line pointers point to
    cdef readonly ptrdiff_t done, total, most_workers

    def __cinit__(self):
        self.loops = chosen_loops

    def cancel(self):
        shared_write(&self.cancelled, 1)
