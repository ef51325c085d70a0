# A Podman container turns unhealthy. Only a host with systemd runs its checks.
# Right: it is replaced once, and the new run is ready when its check passes.
. ./engine.sh podman || exit 2

MORE=$(table app) watch
container app 'touch /ok; exec sleep 9999' --stop-timeout 1 --health-interval 5s --health-retries 2 \
  --health-cmd '["/usr/bin/busybox", "test", "-e", "/ok"]'
await ready 1
podman exec app /usr/bin/busybox rm /ok
await ready 2
(($(replacements app) == 1)) || wrong "$(replacements app) replacements"
right "$(causes app)"
