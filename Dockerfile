# npc in a container: `docker compose run --rm npc`. See docs/install.md.
FROM debian:13-slim AS npc
ENV LANG=C.UTF-8
COPY . /opt/npc
# A copy from Windows may have CRLF line ends, and no mode bits. A published port does not arrive on the loopback.
RUN sed -i 's/\r$//' /opt/npc/run \
    && printf '%s\n' '#!/bin/sh' 'export NPC_WEB_HOST="${NPC_WEB_HOST:-0.0.0.0}"' 'exec bash /opt/npc/run "$@"' \
        >/usr/local/bin/npc \
    && printf '%s\n' '#!/bin/sh' 'exec npc ryu-manager "$@"' >/usr/local/bin/ryu-manager \
    && chmod 755 /usr/local/bin/npc /usr/local/bin/ryu-manager \
    && PIP_NO_CACHE_DIR=1 npc setup \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /work
EXPOSE 8080
ENTRYPOINT ["npc"]
CMD ["demo"]

# For `vagrant up --provider docker`: the same, waiting for `vagrant ssh`.
FROM npc AS vagrant
RUN [ -x /usr/sbin/sshd ] || { apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends openssh-server; }
ARG KEY
RUN mkdir -p /run/sshd /root/.ssh && echo "$KEY" >/root/.ssh/authorized_keys && echo "cd /vagrant" >>/root/.profile
ENTRYPOINT ["/usr/sbin/sshd", "-D", "-e"]

# The last stage is what a plain `docker build` makes.
FROM npc
