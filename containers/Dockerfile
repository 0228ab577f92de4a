# From the repository's root:  docker build -f containers/Dockerfile -t localhost/quantplug:0.2.0 .

# Any Debian-like image that has Python 3.11 or newer with its venv module.
ARG BASE_IMAGE=python:3.11-slim-bookworm
# The newest x86-64 level that kernels are compiled for. Every CPU of that level or above uses them.
ARG CPU=x86-64-v3

FROM ${BASE_IMAGE} AS build
# To build without a network, mount a folder of wheels, name it here, and set PIP_NO_INDEX=1.
ARG PIP_FIND_LINKS=""
ARG PIP_NO_INDEX=0
ENV PATH=/opt/quantplug/bin:$PATH PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
COPY containers/constraints.txt containers/compile_kernels.py examples/make_example.py /opt/quantplug/share/
COPY . /source
# hadolint ignore=DL3013
RUN python3 -m venv /opt/quantplug \
    && pip install --quiet --constraint /opt/quantplug/share/constraints.txt '/source[regression]' \
    && find /opt/quantplug/lib -type d -name tests \( -path '*/scipy/*' -o -path '*/sklearn/*' -o -path '*/numba/*' \) \
        -prune -exec rm -r {} +

ARG CPU
# Further levels, for older machines: "x86-64-v2 x86-64".
ARG OLDER_CPUS=""
RUN for level in $CPU $OLDER_CPUS; do \
        QUANTPLUG_CACHE_DIR=/opt/quantplug/kernels QUANTPLUG_CPU=$level quantplug compile || exit; \
    done \
    && chmod -R a+rX /opt/quantplug

FROM ${BASE_IMAGE}
LABEL org.opencontainers.image.title="quantplug" \
      org.opencontainers.image.description="RNA-seq transcript quantification that takes salmon's commands" \
      org.opencontainers.image.licenses="MIT"
# Nextflow measures its tasks with ps.
# hadolint ignore=DL3008
RUN command -v ps \
    || { apt-get update && apt-get install --yes --no-install-recommends procps && rm -r /var/lib/apt/lists/*; }
COPY --from=build /opt/quantplug /opt/quantplug
ARG CPU
ENV PATH=/opt/quantplug/bin:$PATH LANG=C.UTF-8 QUANTPLUG_CACHE_DIR=/opt/quantplug/kernels QUANTPLUG_CPU=$CPU
CMD ["quantplug", "--help"]
