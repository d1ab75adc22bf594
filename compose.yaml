# `docker compose run --rm npc` runs the demo. See docs/install.md.
services:
  npc:
    build:
      context: .
      target: npc
    privileged: true # a testbed makes namespaces, interfaces and mounts
    ports:
      - 127.0.0.1:${NPC_WEB_PORT:-8080}:8080
    volumes:
      - .:/work
