// Stands in for libnvrtc. NVIDIA's own library compiles each kernel, so that its errors count, but
// what is handed on as the result is the source, which the stand-in driver compiles for the CPU.
#include <dlfcn.h>

#include <cstdlib>
#include <cstring>
#include <string>

namespace {

struct Program {
  void *real;
  std::string source;
};

template <class... Arguments> int call_real(const char *name, Arguments... arguments) {
  static void *library = dlopen(getenv("STAND_IN_REAL_NVRTC"), RTLD_NOW | RTLD_DEEPBIND);
  return reinterpret_cast<int (*)(Arguments...)>(dlsym(library, name))(arguments...);
}

}  // namespace

extern "C" {

int nvrtcCreateProgram(Program **program, const char *source, const char *name, int count,
                       void *headers, void *header_names) {
  *program = new Program{nullptr, source};
  return call_real(__func__, &(*program)->real, source, name, count, headers, header_names);
}

int nvrtcCompileProgram(Program *program, int count, const char *const *options) {
  return call_real(__func__, program->real, count, options);
}

int nvrtcGetProgramLogSize(Program *program, size_t *size) {
  return call_real(__func__, program->real, size);
}

int nvrtcGetProgramLog(Program *program, char *log) { return call_real(__func__, program->real, log); }

int nvrtcDestroyProgram(Program **program) {
  int outcome = call_real(__func__, &(*program)->real);
  delete *program;
  return outcome;
}

int nvrtcGetPTXSize(Program *program, size_t *size) {
  *size = program->source.size() + 1;
  return 0;
}

int nvrtcGetPTX(Program *program, char *text) {
  strcpy(text, program->source.c_str());
  return 0;
}
}
