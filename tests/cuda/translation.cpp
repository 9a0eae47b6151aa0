// Compiles a kernel's CUDA source for the CPU, and keeps the result under STAND_IN_CACHE.
#include "translation.h"

#include <dlfcn.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <regex>
#include <sstream>

namespace {

// Returns the line of C++ that does what a statement of inline PTX does, in cubecl's wrappers.
std::string imitation_of(const std::string &ptx) {
  auto has = [&](const char *part) { return ptx.find(part) != std::string::npos; };
  if (has("ldmatrix.sync.aligned.m8n8")) {
    std::string targets = has(".x4") ? "&reg_0, &reg_1, &reg_2, &reg_3" : "&reg_0, &reg_1";
    return "load_squares({" + targets + "}, row_addr, " + (has(".trans") ? "true);" : "false);");
  }
  if (has("mma.sync.aligned.m16n8k16.row.col.f32")) {
    return std::string("multiply_fragments<") + (has("bf16") ? "__nv_bfloat16" : "__half") +
           ">({{reg_a_0, reg_a_1, reg_a_2, reg_a_3, reg_b_0, reg_b_1}}, "
           "{reg_c_0, reg_c_1, reg_c_2, reg_c_3}, {&reg_d_0, &reg_d_1, &reg_d_2, &reg_d_3});";
  }
  return "#error This instruction is not imitated.";
}

std::string translate(const std::string &source, const std::string &name) {
  const std::regex left_out("#include <(cuda|mma)|extern __shared__|__cvta_generic_to_shared");
  std::string result = "#include \"kernel.h\"\n";
  std::istringstream lines(source);
  for (std::string line; getline(lines, line);) {
    if (line.find("asm volatile") != std::string::npos) {
      result += imitation_of(line) + "\n";
      while (!line.ends_with(");")) getline(lines, line);
    } else if (!std::regex_search(line, left_out)) {
      result += line + "\n";
    }
  }
  return result + "EXPORT_KERNEL(" + name + ")\n";
}

}  // namespace

const Kernel *compile_for_cpu(const std::string &source, const std::string &name) {
  std::string cache = getenv("STAND_IN_CACHE");
  std::string library = cache + "/" + name + "-" + std::to_string(std::hash<std::string>()(source));
  if (!std::filesystem::exists(library)) {
    std::string own = library + "." + std::to_string(getpid());
    std::ofstream(own + ".cpp") << translate(source, name);
    // A misaligned access is a fault on a GPU, so it is made one here.
    setenv("STAND_IN_OUTPUT", own.c_str(), 1);
    if (system("g++ -std=c++20 -O1 -w -shared -fPIC -fno-gnu-unique -fno-strict-aliasing "
               "-fsanitize=alignment -fsanitize-undefined-trap-on-error -I \"$STAND_IN_CACHE\" "
               "-o \"$STAND_IN_OUTPUT\" \"$STAND_IN_OUTPUT.cpp\"")) {
      return nullptr;
    }
    std::filesystem::rename(own, library);
    std::filesystem::remove(own + ".cpp");
  }
  return static_cast<const Kernel *>(dlsym(dlopen(library.c_str(), RTLD_NOW), "stand_in_kernel"));
}
