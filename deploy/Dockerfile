# From the top of the repository: docker build -f deploy/Dockerfile -t xbabel:0.1.0 .
# BASE is a Debian 12 image. The result holds only the binary and the libraries that it needs from there.
ARG BASE=debian:bookworm-slim

FROM ${BASE} AS build
WORKDIR /src
COPY deploy/install-deps deploy/
RUN deploy/install-deps build
COPY . .
RUN cmake -S . -B /build -G Ninja -DBUILD_TESTING=OFF && cmake --build /build --target xbabel -j "$(nproc)"
RUN install -D -s /build/xbabel /image/usr/sbin/xbabel \
    && install -D -m 644 LICENSE /image/usr/share/doc/xbabel/copyright \
    && for library in $(ldd /build/xbabel | grep -o '/[^ ]*'); do \
        package=$(dpkg -S "*/$(basename "$library")" | head -n 1 | cut -d : -f 1); \
        cp -L --parents "$library" "/usr/share/doc/$package/copyright" /image || exit; \
    done

FROM scratch
COPY --from=build /image /
ENV PATH=/usr/sbin
ENTRYPOINT ["/usr/sbin/xbabel"]
CMD ["run"]
