// Runs a kernel's blocks on the CPU, with a coroutine for each thread.
//
// Each warp runs as far as it can before the next begins, and shared memory starts as NaN. So a
// missing barrier gives a wrong result every time.
#undef _FORTIFY_SOURCE
#include "blocks.h"

#include <setjmp.h>
#include <ucontext.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <cstring>

namespace {

constexpr unsigned WARP = 32, MAX_THREADS = 256;
constexpr size_t STACK_BYTES = 128 << 10, MAX_SHARED_BYTES = 99 << 10;

enum class State { Ready, AtWarp, AtBlock, Done };

struct Thread {
  jmp_buf place;
  State state;
  // A warp's exchanges take turns with two sets of offers, so none is overwritten while it is read.
  unsigned turn;
};

Thread threads[MAX_THREADS];
Offer offers[2][MAX_THREADS];
alignas(128) unsigned char shared_memory[MAX_SHARED_BYTES];
jmp_buf scheduler;
const Kernel *kernel;
void **arguments;
unsigned current;

void pause_as(State state) {
  threads[current].state = state;
  if (!_setjmp(threads[current].place)) _longjmp(scheduler, 1);
}

void resume(unsigned thread) {
  current = kernel->running->thread.x = thread;
  if (!_setjmp(scheduler)) _longjmp(threads[thread].place, 1);
}

void thread_main() {
  for (;;) {
    pause_as(State::Done);
    kernel->enter(arguments);
  }
}

void start_thread(unsigned thread) {
  ucontext_t context;
  getcontext(&context);
  context.uc_stack = {malloc(STACK_BYTES), 0, STACK_BYTES};
  makecontext(&context, thread_main, 0);
  current = thread;
  if (!_setjmp(scheduler)) setcontext(&context);
}

const Offer *exchange(Offer offer) {
  Offer *set = offers[threads[current].turn++ % 2];
  set[current] = offer;
  pause_as(State::AtWarp);
  return set + current / WARP * WARP;
}

// Wakes the threads if all of them wait in this `state`. It is a fault if only some do.
bool release(Thread *begin, Thread *end, State state) {
  auto waiting = std::count_if(begin, end, [&](Thread &one) { return one.state == state; });
  if (waiting == 0) return false;
  if (waiting != end - begin) {
    fputs("the CUDA stand-in: only some threads have come to a barrier\n", stderr);
    abort();
  }
  std::for_each(begin, end, [](Thread &one) { one.state = State::Ready; });
  return true;
}

void run_block(unsigned count) {
  for (unsigned thread = 0; thread < count; thread++) threads[thread].turn = 0;
  do {
    for (unsigned first = 0; first < count; first += WARP) {
      do {
        for (unsigned thread = first; thread < first + WARP; thread++) resume(thread);
      } while (release(threads + first, threads + first + WARP, State::AtWarp));
    }
  } while (release(threads, threads + count, State::AtBlock));
}

}  // namespace

bool fits_a_block(unsigned count, size_t shared_bytes) {
  return count % WARP == 0 && count <= MAX_THREADS && shared_bytes <= MAX_SHARED_BYTES;
}

void run_grid(const Kernel &what, void **with, Triple grid, unsigned count, size_t shared_bytes) {
  static unsigned started = 0;
  while (started < count) start_thread(started++);
  kernel = &what;
  arguments = with;
  auto wait_for_block = [] { pause_as(State::AtBlock); };
  for (unsigned y = 0; y < grid.y; y++) {
    for (unsigned x = 0; x < grid.x; x++) {
      *kernel->running = {{}, {x, y, 0}, {count, 1, 1}, grid, shared_memory, wait_for_block, exchange};
      memset(shared_memory, 0xff, shared_bytes);
      run_block(count);
    }
  }
}
