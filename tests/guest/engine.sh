# Sourced by each case with containers, in place of lib.sh. Its argument is docker or podman.
ENGINE=$1
. ./lib.sh || exit 2

# shellcheck disable=SC2034 # lib.sh uses it.
CLEAN_UP='$ENGINE ps -aq | xargs -r $ENGINE rm -fv >/dev/null; systemctl stop $ENGINE.socket $ENGINE.service'
start "$ENGINE.socket"
# Podman's containers would inherit this script's exemption from OOM kills.
echo 0 > /proc/$$/oom_score_adj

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

# await EVENT COUNT waits until app has that many such events.
await() { within 60 "((\$(count app '.event == \"$1\"') >= $2))" || wrong "fewer than $2 of $1"; }

# Only the OOM kill is a failure, and not a restart or a stop of the container or a restart of the engine.
expect_endings_told_apart() {
  local views
  MORE=$(table app) FORECAST=off watch
  container app 'sleep 6; until [ -e /leak ]; do sleep 1; done; rm /leak; exec /usr/bin/rejuvd leak --rate 8MiB' --stop-timeout 1
  await ready 1
  $ENGINE restart app >/dev/null 2>&1
  await ready 2
  $ENGINE exec app /usr/bin/busybox touch /leak
  await ready 3
  views=$(count app '.event == "in_view"')
  systemctl restart "$ENGINE.service"
  await in_view $((views + 1))
  within 60 '[ "$(status app .state)" = running ]' || wrong "app is $(status app .state) after the engine's restart"
  (($(count app '.event == "stopped" and (.cause | test("out of view"))') == 0)) || wrong "an end went unseen"
  $ENGINE stop app >/dev/null 2>&1
  within 30 '[ "$(status app .state)" != running ]' || wrong "the stop was not seen"
  [[ $(causes app) = oom:* && $(causes app) != *\;* ]] || wrong "failures: $(causes app)"
  within 20 '[ -z "$(alarms app)" ]' || wrong "alarms: $(alarms app)"
  right "$(events app 'map(.event | select(IN("failed", "stopped"))) | join(", ")')"
}
