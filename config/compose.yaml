# A service that leaks, and rejuvd beside it. See docs/guides/containers.md.
#
#   packaging/build-image
#   docker compose -p demo -f config/compose.yaml up -d
services:
  leaky:
    # It leaks 2 MiB a second, so the kernel would kill it after half a minute.
    image: rejuvd
    command: ["leak", "--rate", "2MiB"]
    mem_limit: 64m
    memswap_limit: 64m
    restart: unless-stopped
    labels:
      rejuvd.enable: "true"
      # A real service leaks far more slowly, and needs neither of these.
      rejuvd.min_age: 5s
      rejuvd.sample_every: 1s

  rejuvd:
    image: rejuvd
    restart: unless-stopped
    volumes:
      # The socket is as good as root on the host: see docs/reference/security.md.
      - /var/run/docker.sock:/var/run/docker.sock
      - rejuvd:/var/lib/rejuvd

volumes:
  rejuvd:
