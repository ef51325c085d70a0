# The guest's kernel is older than 6.15, so a pidfd does not tell how a worker ended.
# Right: each of five crashes is counted, and none of five stops.
. ./lib.sh || exit 2

[[ $(printf '6.15\n%s\n' "$(uname -r)" | sort -V | head -n 1) != 6.15 ]] || not_staged "Linux $(uname -r) is too new"
service app "$LEAK --workers" LimitCORE=0
watch app
# shellcheck disable=SC2034 # `within` reads them.
master=$(systemctl show -P MainPID app) daemon=$(systemctl show -P MainPID rejuvd)
for signal in TERM SEGV TERM SEGV TERM SEGV TERM SEGV TERM SEGV; do
  within 30 'read -r worker < /proc/$master/task/$master/children; grep -qsx "Pid:.$worker" /proc/$daemon/fdinfo/*' ||
    wrong "rejuvd does not watch the worker"
  # shellcheck disable=SC2154
  kill -$signal "$worker"
  within 10 '[ ! -e /proc/$worker ]'
done
within 15 '[ "$(status app .lost_workers.count)" = 5 ]' || wrong "$(status app .lost_workers.count) of 5 crashes were counted"
right "5 of 5 crashes were counted on Linux $(uname -r)"
