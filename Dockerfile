# Both programs, linked statically, and nothing else to run. See docs/operations.md.

# Any image with Rust 1.88 or later, a C compiler and a static C library.
ARG RUST_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=scratch

FROM ${RUST_IMAGE} AS build
WORKDIR /src
COPY . .
# Naming the target keeps the flags away from procedural macros, which cannot be static.
RUN target=$(rustc --print host-tuple) \
    && RUSTFLAGS='-C target-feature=+crt-static -C strip=symbols' \
        cargo build --release --locked --target "$target" -p dbam -p dbam-worker \
    && mkdir /programs \
    && cp "target/$target/release/dbam" "target/$target/release/dbam-worker" /programs

FROM ${RUNTIME_IMAGE}
LABEL org.opencontainers.image.title="dbam" \
    org.opencontainers.image.description="A distributed bigraphical abstract machine" \
    org.opencontainers.image.licenses="Apache-2.0"
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /programs /usr/local/bin
COPY LICENSE /LICENSE
COPY examples /examples
ENV PATH=/usr/local/bin:/usr/bin:/bin
USER 65532:65532
EXPOSE 8080
CMD ["dbam-worker"]
