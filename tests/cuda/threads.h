// What a kernel's source and the stand-in driver share: the running thread, and its barriers.
#pragma once
#include <cstddef>

struct Triple {
  unsigned x, y, z;
};

// What a thread shows to the others of its warp, in an instruction that they take together.
struct Offer {
  unsigned words[6];
  const void *address;
};

// Only one thread runs at a time, and the driver keeps this up to date for it.
struct Running {
  Triple thread, block, block_size, grid;
  unsigned char *shared_memory;
  void (*wait_for_block)();
  // Waits until all 32 threads of the warp have made their offers, and returns those.
  const Offer *(*exchange)(Offer);
};

// The library of a compiled kernel exports this as `stand_in_kernel`.
struct Kernel {
  Running *running;
  void (*enter)(void **arguments);
  // The list ends with 0.
  const size_t *argument_sizes;
};
