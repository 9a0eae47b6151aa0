// Stands in for libcuda, with GPUs of compute capability 9.0 whose kernels run on the CPU.
//
// A stream does its work only when something waits for it, which is as late as a GPU may. So a copy
// that is not fenced goes wrong every time. docs/contributing.md lists the variables that are read.
#include <sys/mman.h>

#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <deque>
#include <functional>
#include <map>
#include <mutex>
#include <vector>

#include "blocks.h"
#include "translation.h"

namespace {

enum Outcome { SUCCESS = 0, INVALID_VALUE = 1, OUT_OF_MEMORY = 2, INVALID_PTX = 218, NOT_READY = 600 };

struct Stream {
  std::deque<std::function<void()>> waiting;
  size_t done = 0;
  bool is_stuck = false;

  size_t end() const { return done + waiting.size(); }

  void run_until(size_t place) {
    for (; done < place; done++, waiting.pop_front()) waiting.front()();
  }
};

struct Event {
  Stream *stream;
  size_t place;
};

struct Function {
  std::string source, name;
  const Kernel *kernel;
};

std::mutex everything;
// A context is its GPU's number plus one.
thread_local intptr_t context;
std::map<intptr_t, size_t> taken_bytes;

size_t setting(const char *name, size_t usual) { return getenv(name) ? atoll(getenv(name)) : usual; }

size_t memory_bytes() { return setting("STAND_IN_MEMORY_MB", 1024) << 20; }

bool has_fault(const char *name) {
  const char *fault = getenv("STAND_IN_FAULT");
  return fault && !strcmp(fault, name);
}

// If this is set, no kernel is run but the small sum that a GPU is tried with. That is enough to
// compile and count the kernels of a large network.
bool skips_kernels() { return getenv("STAND_IN_SKIP_KERNELS"); }

void *map_memory(size_t bytes) {
  return mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
}

int enqueue(Stream *stream, std::function<void()> work) {
  std::lock_guard lock(everything);
  stream->waiting.push_back(work);
  return SUCCESS;
}

template <class T, class U> int give(T *place, U value) {
  *place = value;
  return SUCCESS;
}

}  // namespace

extern "C" {

int cuInit(unsigned) { return SUCCESS; }
int cuDeviceGetCount(int *count) { return give(count, setting("STAND_IN_GPUS", 2)); }
int cuDeviceGet(int *device, int number) { return give(device, number); }
int cuDeviceGetName(char *name, int, int) { return !strcpy(name, "stand-in"); }
int cuDeviceTotalMem_v2(size_t *bytes, int) { return give(bytes, memory_bytes()); }
int cuMemGetInfo_v2(size_t *free, size_t *total) { return give(free, *total = memory_bytes()); }

int cuDeviceGetAttribute(int *value, int attribute, int) {
  // In order: a block's threads and its three sides, a grid's three sides, a warp's threads, the
  // processors, the compute capability, a block's shared memory, and whether there are pools.
  static const std::map<int, int> values = {
      {1, 1024}, {2, 1024}, {3, 1024}, {4, 64}, {5, INT32_MAX},   {6, 65535}, {7, 65535},
      {10, 32},  {16, 132}, {75, 9},   {76, 0}, {97, 227 << 10}, {115, 1}};
  return values.contains(attribute) ? give(value, values.at(attribute)) : INVALID_VALUE;
}

int cuDevicePrimaryCtxRetain(intptr_t *retained, int device) { return give(retained, device + 1); }
int cuDevicePrimaryCtxRelease_v2(int) { return SUCCESS; }
int cuCtxGetCurrent(intptr_t *current) { return give(current, context); }
int cuCtxSetCurrent(intptr_t current) { return give(&context, current); }
int cuCtxEnablePeerAccess(intptr_t, unsigned) { return SUCCESS; }
int cuDeviceGetDefaultMemPool(intptr_t *pool, int device) { return give(pool, device + 1); }
int cuMemPoolSetAccess(intptr_t, const void *, size_t) { return SUCCESS; }

// New memory holds NaN, so that a kernel which reads what nothing has written is found out.
int cuMemAlloc_v2(void **address, size_t bytes) {
  std::lock_guard lock(everything);
  if (taken_bytes[context] + bytes > memory_bytes()) return OUT_OF_MEMORY;
  taken_bytes[context] += bytes;
  *address = map_memory(bytes);
  if (!skips_kernels()) memset(*address, 0xff, bytes);
  return SUCCESS;
}

int cuMemAllocAsync(void **address, size_t bytes, Stream *) { return cuMemAlloc_v2(address, bytes); }
int cuMemAllocHost_v2(void **address, size_t bytes) { return give(address, map_memory(bytes)); }

int cuStreamCreate(Stream **stream, unsigned) { return give(stream, new Stream); }
int cuStreamDestroy_v2(Stream *) { return SUCCESS; }

int cuStreamQuery(Stream *stream) {
  std::lock_guard lock(everything);
  if (stream->is_stuck) return NOT_READY;
  stream->run_until(stream->end());
  return SUCCESS;
}

int cuEventCreate(Event **event, unsigned) { return give(event, new Event); }

int cuEventDestroy_v2(Event *event) {
  delete event;
  return SUCCESS;
}

int cuEventRecord(Event *event, Stream *stream) {
  std::lock_guard lock(everything);
  return give(event, Event{stream, stream->end()});
}

int cuEventSynchronize(Event *event) {
  std::lock_guard lock(everything);
  event->stream->run_until(event->place);
  return SUCCESS;
}

int cuStreamWaitEvent(Stream *stream, Event *event, unsigned) {
  return enqueue(stream, [awaited = *event] { awaited.stream->run_until(awaited.place); });
}

int cuMemcpyHtoDAsync_v2(void *target, const void *source, size_t bytes, Stream *stream) {
  return enqueue(stream, [=] { memcpy(target, source, bytes); });
}

int cuMemcpyDtoHAsync_v2(void *target, const void *source, size_t bytes, Stream *stream) {
  return enqueue(stream, [=] { memcpy(target, source, bytes); });
}

int cuMemcpyPeerAsync(void *target, intptr_t, const void *source, intptr_t, size_t bytes, Stream *stream) {
  stream->is_stuck = has_fault("stuck-copy");
  size_t copied = has_fault("short-copy") ? bytes - sizeof(float) : bytes;
  return enqueue(stream, [=] { memcpy(target, source, copied); });
}

int cuModuleLoadData(std::string **module, const char *source) {
  return give(module, new std::string(source));
}

int cuModuleGetFunction(Function **function, std::string *module, const char *name) {
  return give(function, new Function{*module, name, nullptr});
}

int cuFuncSetAttribute(Function *, int, int) { return SUCCESS; }

int cuLaunchKernel(Function *function, unsigned x, unsigned y, unsigned z, unsigned threads,
                   unsigned threads_y, unsigned threads_z, unsigned shared_bytes, Stream *stream,
                   void **arguments, void **) {
  if (x * y == 0 || z * threads_y * threads_z != 1 || !fits_a_block(threads, shared_bytes)) {
    return INVALID_VALUE;
  }
  if (skips_kernels() && (x * y > 1 || !function->name.starts_with("total"))) return SUCCESS;

  std::lock_guard lock(everything);
  if (!function->kernel) function->kernel = compile_for_cpu(function->source, function->name);
  if (!function->kernel) return INVALID_PTX;
  std::vector<std::vector<char>> copies;
  for (const size_t *size = function->kernel->argument_sizes; *size; size++) {
    const char *argument = static_cast<const char *>(arguments[copies.size()]);
    copies.emplace_back(argument, argument + *size);
  }
  stream->waiting.push_back([=]() mutable {
    std::vector<void *> places;
    for (auto &copy : copies) places.push_back(copy.data());
    run_grid(*function->kernel, places.data(), {x, y, z}, threads, shared_bytes);
  });
  return SUCCESS;
}
}
