#pragma once
#include "threads.h"

// Tells whether every GPU with tensor cores can run a block of so many threads and shared bytes.
bool fits_a_block(unsigned threads, size_t shared_bytes);

// Runs all blocks of a launch, one after another. Only one call may be under way.
void run_grid(const Kernel &kernel, void **arguments, Triple grid, unsigned threads, size_t shared_bytes);
