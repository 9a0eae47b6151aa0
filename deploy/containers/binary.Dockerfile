# This image needs no other to be pulled. `build-from-binary` gathers its files, and builds it.
FROM scratch
COPY root/ /
ENV HOME=/tmp PATH=/usr/local/bin
WORKDIR /tmp
USER 65532:65532
ENTRYPOINT ["acctl"]
CMD ["--help"]
