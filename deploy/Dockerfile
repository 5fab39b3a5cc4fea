# From the top of the repository: docker build -f deploy/Dockerfile -t xbabel:0.1.0 .
# --platform linux/arm64 cross-builds, without emulation. --target package --output DIR gives the .deb instead.
# BASE is a Debian 12 image. The result holds only the binary, its libraries from there, and the CNI plugins.
ARG BASE=debian:bookworm-slim

FROM --platform=$BUILDPLATFORM ${BASE} AS build
ARG TARGETARCH
WORKDIR /src
COPY deploy/install-deps deploy/debian-apt deploy/
RUN deploy/install-deps image
COPY deploy/image/plugins deploy/image/
RUN deploy/image/plugins /image
COPY . .
RUN deploy/image/agent /image /package

FROM scratch AS package
COPY --from=build /package /

FROM scratch
COPY --from=build /image /
ENV PATH=/usr/sbin
ENTRYPOINT ["/usr/sbin/xbabel"]
CMD ["run"]
