# From the repository's root:
#   docker build --file deploy/containers/cuda.Dockerfile --tag acctl:cuda .
# The nodes' driver must support this version of CUDA, which for 12.8 takes driver 570. For an older
# one, add for example --build-arg CUDA=12.4.1.
ARG CUDA=12.8.1

FROM rust:1.95-bookworm AS build
ARG CUDA
WORKDIR /source
COPY . .
# The bindings write version 12.8 as 12080.
RUN minor=${CUDA#*.} && CUDARC_CUDA_VERSION=$((${CUDA%%.*} * 1000 + ${minor%%.*} * 10)) \
    cargo install --locked --path crates/acctl --features cuda --root /opt/acctl

# Kernels are compiled at run time, with libnvrtc and the headers that only the devel image has.
FROM nvidia/cuda:${CUDA}-devel-ubuntu22.04
COPY --from=build /opt/acctl/bin/acctl /usr/local/bin/
ENV HOME=/tmp
WORKDIR /tmp
USER 65532:65532
ENTRYPOINT ["acctl"]
CMD ["--help"]
