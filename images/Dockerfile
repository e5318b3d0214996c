# The default images. The base is any Debian image with Node 20 or later and npm.
# Ubuntu will do for slim, but its Chromium is a snap, which a container cannot run.
ARG BASE=node:22-bookworm-slim

FROM ${BASE} AS slim
LABEL sandcall.managed=true
USER root
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
      ca-certificates curl git openssh-client procps python3 python3-pip python3-venv \
 && rm -rf /var/lib/apt/lists/*
# The image's history keeps these values, so they must hold no password.
ARG PIP_INDEX_URL
ARG PIP_TRUSTED_HOST
RUN pip install --no-cache-dir --only-binary :all: --target /tmp/uv uv \
 && mv /tmp/uv/bin/uv /usr/local/bin/uv \
 && rm -rf /tmp/uv
# The base may have given this id to a user of its own.
RUN sed -i '/^[^:]*:[^:]*:1000:/d' /etc/passwd /etc/group \
 && echo 'sandcall:x:1000:1000::/home/sandcall:/bin/bash' >> /etc/passwd \
 && echo 'sandcall:x:1000:' >> /etc/group \
 && install -d -o 1000 -g 1000 /home/sandcall
ENV LANG=C.UTF-8
USER 1000:1000
WORKDIR /home/sandcall

FROM slim AS desktop
USER root
# An X server that is not root cannot make its socket folder as it wants it.
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
      at-spi2-core chromium dbus fonts-dejavu-core fonts-liberation fonts-noto-cjk fonts-noto-color-emoji \
      openbox tesseract-ocr x11-xkb-utils x11vnc xauth xclip xdg-utils xterm xvfb \
 && rm -rf /var/lib/apt/lists/* \
 && install -d -m 1777 /tmp/.X11-unix
USER 1000:1000
