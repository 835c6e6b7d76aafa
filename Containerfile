# An image of the package that `make deb` leaves in build/. docs/operating.md says how to run it.
ARG BASE=docker.io/library/debian:12-slim
FROM $BASE

COPY build/latchd_*.deb /tmp/
RUN apt-get update && \
    apt-get install --yes --no-install-recommends systemd-standalone-sysusers /tmp/latchd_*.deb && \
    rm -rf /tmp/latchd_*.deb /var/lib/apt/lists/* /var/cache/apt

# Under /sys a runtime cannot make a mount point, and AppArmor allows no writing.
ENTRYPOINT ["latchd", "--pin-dir=/pins"]
