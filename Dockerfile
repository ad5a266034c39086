# docs/install.md shows how to run it. With no arguments, it runs the demo.
FROM python:3.11-slim-bookworm

# The drivers to include: bladerf, hackrf, uhd and so on, as soapysdr0.8-module-NAME.
ARG RADIO_PACKAGES="soapysdr0.8-module-rtlsdr soapysdr0.8-module-bladerf soapysdr0.8-module-uhd uhd-host"

# Debian keeps only the newest version of a package, so a pin would soon break the build.
# hadolint ignore=DL3008,SC2086
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libsoapysdr0.8 $RADIO_PACKAGES \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /usr/src/gsd
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY gsd gsd
RUN pip install --no-cache-dir --constraint constraints.txt . \
    && useradd --uid 1000 --create-home --home-dir /var/lib/gsd gsd \
    && install -d -o gsd -g gsd /var/cache/gsd

USER 1000
WORKDIR /var/lib/gsd
# Outside the volume, which would hide the compiled code of a newer image.
ENV NUMBA_CACHE_DIR=/var/cache/gsd
RUN gsd compile
VOLUME /var/lib/gsd
ENTRYPOINT ["gsd"]
CMD ["demo"]
