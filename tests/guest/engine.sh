# Sourced by each case with containers, in place of lib.sh. ENGINE is docker or podman.
. ./lib.sh || exit 2

# shellcheck disable=SC2034 # lib.sh uses it.
CLEAN_UP='$ENGINE ps -aq | xargs -r $ENGINE rm -fv >/dev/null; systemctl stop $ENGINE.socket $ENGINE.service'
start "$ENGINE.socket"

# The image `rejuvd` has the binary under test and its libraries, and busybox.
if ! $ENGINE image inspect rejuvd >/dev/null 2>&1; then
  mapfile -t libraries < <(ldd /usr/bin/rejuvd 2>/dev/null | grep -o '/[^ ]*')
  tar -chP --transform 's|^/||' /usr/bin/{rejuvd,busybox} "${libraries[@]}" |
    $ENGINE import -c 'ENTRYPOINT ["/usr/bin/rejuvd"]' -c 'CMD ["run", "--discover"]' - rejuvd >/dev/null 2>&1 ||
    not_staged "no image"
fi

# container NAME SCRIPT [FLAG...] runs SCRIPT under a limit of 100 MiB, with a restart policy.
container() {
  $ENGINE run --detach --name "$1" --network none --memory 100m --memory-swap 100m --restart always "${@:3}" \
    --entrypoint /usr/bin/busybox rejuvd sh -c "$2" >/dev/null || not_staged "$1 did not start"
}

# table NAME prints the table that watches that container.
table() { printf '[process.%s]\ncontainer = "%s"\nengine = "unix://%s"\n' "$1" "$1" "$(socket)"; }
socket() { [ "$ENGINE" = docker ] && echo /run/docker.sock || echo /run/podman/podman.sock; }
is_running() { [ "$($ENGINE inspect -f '{{.State.Running}}' "$1")" = true ]; }

# app has filled most of its limit with file cache, and then leaks. It is restarted in time.
expect_leak_saved() {
  MORE=$(table app) watch
  container app 'dd if=/dev/zero of=/cache bs=1M count=70 conv=fsync; exec /usr/bin/rejuvd leak --rate 2MiB'
  within 180 '(($(kills) > 0 || $(restarts app) >= 2))'
  (($(kills) == 0)) || wrong "OOM kill after $(restarts app) planned restarts"
  (($(restarts app) >= 2)) || wrong "$(restarts app) planned restarts in 180 s"
  (($(count app '.event == "failed" or (.event == "rejuvenated" and .uptime_s < 25)') == 0)) ||
    wrong "restarted at $(ages app), failures: $(causes app)"
  within 30 'is_running app' || wrong "app is down after its restart"
  right "planned restarts at $(ages app), and no OOM kill"
}

# Only the OOM kill is a failure, and not a restart or a stop of the container or a restart of the engine.
expect_endings_told_apart() {
  local ready='(($(count app ".event == \"ready\"") >= runs))' runs=1
  MORE=$(table app) FORECAST=off watch
  container app 'until [ -e /leak ]; do sleep 1; done; rm /leak; exec tail /dev/zero' --stop-timeout 1
  within 60 "$ready" || wrong "app was not found"
  $ENGINE restart app >/dev/null 2>&1 && runs=2
  within 60 "$ready" || wrong "the run after a restart was not found"
  $ENGINE exec app /usr/bin/busybox touch /leak && runs=3
  within 60 "$ready" || wrong "the run after the OOM kill was not found"
  systemctl restart "$ENGINE.service"
  within 60 '[ "$(status app .state)" = running ]' || wrong "app is $(status app .state) after the engine's restart"
  [ "$(events app 'map(select(.event == "started" or .kind == "out_of_view")) | last.event')" = started ] ||
    [ "$ENGINE" = podman ] || wrong "the alarm came only once the engine was back"
  $ENGINE stop app >/dev/null 2>&1
  within 30 '[ "$(status app .state)" != running ]' || wrong "the stop was not seen"
  [ "$(causes app)" = "oom: killed for lack of memory (OOM)" ] || wrong "failures: $(causes app)"
  within 20 '[ -z "$(alarms app)" ]' || wrong "alarms: $(alarms app)"
  right "$(events app 'map(.event | select(IN("failed", "stopped"))) | join(", ")')"
}
