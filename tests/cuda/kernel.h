// Lets g++ compile the CUDA source of a kernel. The warp's instructions follow NVIDIA's PTX manual.
#pragma once
#include <math.h>

#include <cstdint>
#include <cstring>
#include <utility>

#include "threads.h"

static Running running;

#define __global__
#define __device__
#define __host__
#define __grid_constant__
#define __launch_bounds__(...)
#define __align__(bytes) __attribute__((aligned(bytes)))
#define threadIdx running.thread
#define blockIdx running.block
#define blockDim running.block_size
#define gridDim running.grid
#define dynamic_shared_mem running.shared_memory
#define warpSize 32u
#define __expf expf

template <class To, class From> To bits_as(From from) {
  To to;
  memcpy(&to, &from, sizeof to);
  return to;
}

struct __half {
  _Float16 value;
  __half() = default;
  __half(float number) : value(number) {}
  operator float() const { return value; }
};

struct __nv_bfloat16 {
  uint16_t bits;
  __nv_bfloat16() = default;
  __nv_bfloat16(float number) {
    uint32_t word = bits_as<uint32_t>(number);
    bits = number != number ? 0x7fff : (word + 0x7fff + (word >> 16 & 1)) >> 16;
  }
  operator float() const { return bits_as<float>(uint32_t(bits) << 16); }
};

template <class Half> struct __align__(4) HalfPair {
  Half x, y;
};
using __half2 = HalfPair<__half>;
using __nv_bfloat162 = HalfPair<__nv_bfloat16>;

inline Triple make_uint3(unsigned x, unsigned y, unsigned z) { return {x, y, z}; }
using uint3 = Triple;
inline unsigned min(unsigned a, unsigned b) { return a < b ? a : b; }
inline float max(float a, float b) { return fmaxf(a, b); }
inline void __syncthreads() { running.wait_for_block(); }
inline void __syncwarp() { running.exchange({}); }
inline unsigned lane() { return running.thread.x % 32; }

inline float __shfl_xor_sync(unsigned, float value, unsigned mask) {
  return bits_as<float>(running.exchange({{bits_as<unsigned>(value)}})[lane() ^ mask].words[0]);
}

// This is `ldmatrix`. Threads 8k to 8k + 7 point to the rows of square k, which are 16 bytes each.
// A thread gets two neighbours of the row lane / 4, or if that is `transposed`, of that column.
template <size_t COUNT>
void load_squares(unsigned *const (&targets)[COUNT], const void *row, bool transposed) {
  if (uintptr_t(row) % 16) __builtin_trap();
  const Offer *offers = running.exchange({{}, row});
  for (size_t square = 0; square < COUNT; square++) {
    uint16_t pair[2];
    for (unsigned k = 0; k < 2; k++) {
      unsigned outer = lane() / 4, inner = lane() % 4 * 2 + k;
      if (transposed) std::swap(outer, inner);
      pair[k] = static_cast<const uint16_t *>(offers[8 * square + outer].address)[inner];
    }
    memcpy(targets[square], pair, sizeof pair);
  }
  running.exchange({});
}

// This is `mma.m16n8k16`. The offer holds four words of A and two of B.
template <class Half> void multiply_fragments(Offer own, const float (&c)[4], float *const (&d)[4]) {
  const Offer *offers = running.exchange(own);
  auto value = [&](unsigned outer, unsigned term, unsigned word) -> float {
    unsigned both = offers[outer % 8 * 4 + term % 8 / 2].words[word];
    return bits_as<Half>(uint16_t(both >> 16 * (term % 2)));
  };
  for (unsigned k = 0; k < 4; k++) {
    unsigned row = lane() / 4 + 8 * (k / 2), column = lane() % 4 * 2 + k % 2;
    float sum = c[k];
    for (unsigned term = 0; term < 16; term++)
      sum += value(row, term, row / 8 + 2 * (term / 8)) * value(column, term, 4 + term / 8);
    *d[k] = sum;
  }
}

template <auto function> struct Entry;
template <class... Arguments, void (*function)(Arguments...)> struct Entry<function> {
  static constexpr size_t sizes[] = {sizeof(Arguments)..., 0};
  template <size_t... K> static void call(void **arguments, std::index_sequence<K...>) {
    function(*static_cast<Arguments *>(arguments[K])...);
  }
  static void enter(void **arguments) { call(arguments, std::index_sequence_for<Arguments...>()); }
};

#define EXPORT_KERNEL(function) \
  Kernel stand_in_kernel = {&running, Entry<function>::enter, Entry<function>::sizes};
