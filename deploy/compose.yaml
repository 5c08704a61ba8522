# One workstation, with a worker on each GPU and spare core. docs/deployment.md describes secrets/.
services:
  isofront:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
      args:
        EXTRAS: "[cuda12]"
    image: isofront:cuda
    command:
      - isofront
      - serve
      - --host=0.0.0.0
      - --port=50551
      - --data=/data
      - --backend=cuda
      - --tls-cert=/run/secrets/tls.crt
      - --tls-key=/run/secrets/tls.key
      - --token-file=/run/secrets/tokens
      - --metrics-port=8080
    ports:
      - "50551:50551"
    volumes:
      - jobs:/data
      # Compiled kernels, which each new container would otherwise take a minute or two to make.
      - kernels:/cache
    secrets: [tls.crt, tls.key, tokens]
    # Ray's object store lives in shared memory.
    shm_size: 16gb
    init: true
    restart: unless-stopped
    stop_grace_period: 75s
    healthcheck:
      test: [CMD, python, -c, "import socket; socket.create_connection(('127.0.0.1', 50551))"]
      start_period: 3m
    deploy:
      resources:
        reservations:
          # One core feeds each GPU. Each of the others gets a worker that searches for shots.
          cpus: "8"
          devices:
            - driver: nvidia
              count: all
              capabilities: [gpu]

volumes:
  jobs:
  kernels:

secrets:
  tls.crt:
    file: secrets/tls.crt
  tls.key:
    file: secrets/tls.key
  tokens:
    file: secrets/tokens
