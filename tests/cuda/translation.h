#pragma once
#include <string>

#include "threads.h"

// Returns the kernel of this name in a CUDA source, or null if it cannot be compiled.
const Kernel *compile_for_cpu(const std::string &source, const std::string &name);
