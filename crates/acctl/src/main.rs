//! The `acctl` program. All of it is in the library, which the Python package carries too.

/// The network frees and takes large buffers at every layer, which the system's allocator would
/// hand back to the kernel each time.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    acctl::main(std::env::args_os())
}
